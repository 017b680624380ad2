// The Recordings page's uploads and search.
import { act, on } from "../common/connection.js";
import { byId } from "../common/dom.js";

const picker = byId("file");
let queue = Promise.resolve(), unfinished = 0;

// Sends files to upload.py, one after another. Only XMLHttpRequest tells of its progress.
function send(file) {
  const row = byId("sending-row").content.firstElementChild.cloneNode(true), request = new XMLHttpRequest();
  const [name, bar, status, button] = row.children;
  name.textContent = file.name;
  button.onclick = () => {
    request.abort();
    row.remove();
  };
  byId("sending").append(row);

  const fail = (reason) => {
    bar.hidden = true;
    Object.assign(status, { textContent: `Not uploaded: ${reason}`, className: "feedback bad" });
    button.textContent = "Dismiss";
  };
  if (!file.size) return fail("the file is empty: choose another");
  if (file.size > picker.dataset.limit) return fail(`the file is over ${picker.dataset.limitText}: use kinelive analyze`);

  request.responseType = "json";
  request.upload.onprogress = ({ loaded, total }) => {
    bar.value = loaded / total;
    status.textContent = `${(loaded / 1e6).toFixed(1)} of ${(total / 1e6).toFixed(1)} MB`;
  };
  request.onerror = () => fail("the connection broke, the server’s disk is full, or the file cannot be read");
  request.onload = () => (request.status === 202 ? row.remove() : fail(request.response?.error ?? request.statusText));
  unfinished += 1;
  queue = queue.then(async () => {
    if (row.isConnected) {
      request.open("POST", `recordings/upload?${new URLSearchParams({ name: file.name })}`);
      await new Promise((resolve) => {
        request.onloadend = resolve;
        request.send(file);
      });
    }
    unfinished -= 1;
  });
}

byId("choose").onclick = () => picker.click();
picker.onchange = () => {
  [...picker.files].forEach(send);
  picker.value = "";
};
document.addEventListener("dragover", (event) => event.dataTransfer?.types.includes("Files") && event.preventDefault());
document.addEventListener("drop", (event) => {
  const files = [...(event.dataTransfer?.files ?? [])];
  if (files.length) event.preventDefault();
  files.forEach(send);
});
addEventListener("beforeunload", (event) => unfinished && event.preventDefault());

on("filled", (id) => {
  const search = byId("search");
  if (id !== "saved" || search.oninput) return;
  search.oninput = () => act("search", { value: search.value });
  search.oninput(); // for what was typed before the page had connected
});
