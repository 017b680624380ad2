// The Explorer's buttons and fields, its uploads, and the saving of figures.
import { act, on, tell } from "../common/connection.js";
import { all, byId, listen, release } from "../common/dom.js";
import { send } from "../common/sending.js";
import "./bars.js";
import { show, showWhole, view } from "./view.js";

const PNG_SCALE = 3; // 300 dots an inch at 25 cm
const { recording } = byId("explorer").dataset;

listen("click", (target) => {
  const { zoom, pan = 0, show: stretch, pick, figure } = target.closest("button")?.dataset ?? {};
  const length = view.to - view.from, middle = view.from + length * (0.5 + Number(pan));
  if (zoom) show(middle - (length * zoom) / 2, middle + (length * zoom) / 2);
  if (pick) byId(pick).click();
  if (figure) saveFigure(figure).catch(() => tell("toast", { text: "The figure could not be made. Try again.", failed: true }));
  if (stretch) {
    const [from, to] = stretch.split(" ").map(Number);
    show(from - (to - from) / 5, to + (to - from) / 5);
    byId("signals").scrollIntoView({ block: "nearest" });
  }
});
byId("whole").onclick = byId("charts").ondblclick = showWhole;

listen("keydown", (target, event) => {
  if (!(event.ctrlKey || event.metaKey) || target.matches("input, textarea")) return;
  const key = event.key.toLowerCase(), button = key === "y" || (key === "z" && event.shiftKey) ? "redo" : key === "z" && "undo";
  if (button) {
    event.preventDefault();
    byId(button)?.click();
  }
});

// A field is sent when it is left, or on Enter. One that is refused goes back to what holds.
listen("change", (field) => {
  if (!field.matches("input[data-do]")) return;
  act("edit", { ...field.dataset, [field.name]: field.value });
  release(field);
});
on("refused", (change) => {
  for (const field of /** @type {HTMLInputElement[]} */ (all("input[data-do]"))) {
    if (field.value === change[field.name] && field.dataset.id === change.id) field.value = field.defaultValue;
  }
});
on("accepted", (change) => change === "add" && byId("typed-stage").reset());

on("place", ([, address]) => tell("address", address));
on("filled", (id) => {
  if (id === "heading") byId("new-name").defaultValue = byId("heading").querySelector("h1").dataset.proposed;
});

byId("own-protocol").onchange = async ({ target }) => {
  // Just enough for the server to tell that it is too long. A character takes up to four bytes.
  const text = await target.files[0]?.slice(0, 4 * target.dataset.limit + 4).text();
  target.value = "";
  if (text !== undefined) act("protocol", { text });
};

byId("file").onchange = ({ target }) => {
  for (const file of target.files) send(file, "explorer/upload", { recording, table: byId("extent").dataset.table, site: byId("site").value });
  target.value = "";
};

// The server draws the SVG, and this browser paints the PNG from it.
async function saveFigure(format) {
  const query = new URLSearchParams({ ...shown, from: `${view.from}`, to: `${view.to}`, recording });
  const link = Object.assign(document.createElement("a"), { href: `explorer/figure.svg?${query}`, download: "" });
  if (format === "png") {
    const image = Object.assign(new Image(), { src: link.href });
    await image.decode();
    const canvas = Object.assign(document.createElement("canvas"), { width: PNG_SCALE * image.width, height: PNG_SCALE * image.height });
    canvas.getContext("2d")?.drawImage(image, 0, 0, canvas.width, canvas.height);
    link.href = URL.createObjectURL(await new Promise((resolve) => canvas.toBlob(/** @type {BlobCallback} */ (resolve))));
    link.download = `${byId("heading").querySelector("h1").textContent}-figure.png`;
  }
  link.click();
}

let shown = {}; // the choices of this tab, which its address follows only after a moment
on("choices", ([, choices]) => (shown = Object.fromEntries(Object.entries(choices).map(([name, value]) => [name, value ?? ""]))));
