// Uploads files, each with a row in sending.html that shows its progress.
import { byId } from "./dom.js";

let queue = Promise.resolve(), unfinished = 0;

// Sends files to a FileUploadHandler, one after another. Only XMLHttpRequest tells of its progress.
export function send(file, address, query = {}) {
  const row = byId("sending-row").content.firstElementChild.cloneNode(true), request = new XMLHttpRequest();
  const { limit, limitText } = byId("sending").dataset;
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
  if (file.size > limit) return fail(`the file is over ${limitText}: use kinelive analyze`);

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
      request.open("POST", `${address}?${new URLSearchParams({ name: file.name, ...query })}`);
      await new Promise((resolve) => {
        request.onloadend = resolve;
        request.send(file);
      });
    }
    unfinished -= 1;
  });
}

addEventListener("beforeunload", (event) => unfinished && event.preventDefault());
