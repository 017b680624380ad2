// Opens the recorder's dialogs, and reads protocol files.
import { act, on, tell } from "../common/connection.js";
import { byId, listen } from "../common/dom.js";

let opener;
on("filled", (id) => {
  if (id !== "dialog") return;
  const dialog = byId("dialog").querySelector("dialog");
  if (!dialog) {
    opener?.focus({ preventScroll: true });
    opener = undefined;
  }
  if (!dialog || dialog.onclose) return;
  opener ??= document.activeElement;
  dialog.onclose = () => act("dialog-closed", { number: dialog.dataset.key });
  dialog.showModal();
});

listen("click", (target) => {
  if (target.closest("a[download]")) tell("toast", { text: "The download begins when the file is ready." });
});

listen("change", async (target) => {
  const file = target.id === "protocol-file" && target.files[0];
  if (!file) return;
  // Just enough for the server to tell that it is too long. A character takes up to four bytes.
  const text = await file.slice(0, 4 * target.dataset.limit + 4).text();
  target.value = ""; // so that the same file can be chosen again, once it is corrected
  act("protocol-upload", { name: file.name, text });
});
