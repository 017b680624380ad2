// The Recordings page's uploads and search.
import { act, on } from "../common/connection.js";
import { byId } from "../common/dom.js";
import { send } from "../common/sending.js";

const picker = byId("file");
const upload = (file) => send(file, "recordings/upload");

byId("choose").onclick = () => picker.click();
picker.onchange = () => {
  [...picker.files].forEach(upload);
  picker.value = "";
};
document.addEventListener("dragover", (event) => event.dataTransfer?.types.includes("Files") && event.preventDefault());
document.addEventListener("drop", (event) => {
  const files = [...(event.dataTransfer?.files ?? [])];
  if (files.length) event.preventDefault();
  files.forEach(upload);
});

on("filled", (id) => {
  const search = byId("search");
  if (id !== "saved" || search.oninput) return;
  search.oninput = () => act("search", { value: search.value });
  search.oninput(); // for what was typed before the page had connected
});
