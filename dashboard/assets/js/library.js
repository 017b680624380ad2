// Dialogs, protocol files and searching, for dashboard/library.
import { act, on, tell } from "./channel.js";

let opener;
on("filled", (id) => {
  if (id !== "dialog") return;
  const dialog = document.querySelector("#dialog dialog");
  if (!dialog) {
    opener?.focus({ preventScroll: true });
    opener = undefined;
  }
  if (!dialog || dialog.onclose) return;
  opener ??= document.activeElement;
  dialog.onclose = () => act("dialog-closed", { number: dialog.dataset.key });
  dialog.showModal();
});

document.addEventListener("click", (event) => {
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

on("filled", (id) => {
  const search = document.getElementById("search");
  if (id !== "saved" || search.oninput) return;
  search.oninput = () => act("search", { value: search.value });
  search.oninput(); // for what was typed before the page had connected
});
