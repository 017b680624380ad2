// Dialogs, protocol files, searching and ticking, for dashboard/library.
import { act, on, tell } from "./channel.js";

on("filled", (id) => {
  const dialog = id === "dialog" && document.querySelector("#dialog dialog:not([open])");
  if (!dialog || dialog.onclose) return;
  dialog.onclose = () => act("dialog-closed", { number: dialog.dataset.key });
  dialog.showModal();
});

document.addEventListener("click", (event) => {
  event.target.closest("[data-close]")?.closest("dialog").close();
  if (event.target.closest("a[download]")) tell("toast", { text: "The download begins when the file is ready." });
});

document.addEventListener("change", async ({ target }) => {
  const file = target.id === "protocol-file" && target.files[0];
  if (!file) return;
  // Just enough for the server to tell that it is too long. A character takes up to four bytes.
  const text = await file.slice(0, 4 * target.dataset.limit + 4).text();
  target.value = ""; // so that the same file can be chosen again, once it is corrected
  act("protocol-upload", { name: file.name, text });
});

document.addEventListener("input", ({ target }) => {
  if (target.id === "search") act("search", { value: target.value });
  if (target.dataset.list) act("tick", { list: target.dataset.list, value: target.value, checked: target.checked });
});
