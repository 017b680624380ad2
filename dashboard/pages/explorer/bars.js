// Places the bars of stages and files above the charts, and drags them.
import { act, on } from "../common/connection.js";
import { all, byId } from "../common/dom.js";
import { redraw, view } from "./view.js";

const LEAST_PX = 3; // less is a click
let drag;

function place(bar, from = Number(bar.dataset.from), to = Number(bar.dataset.to)) {
  const [left, right] = [from, to].map((time) => Math.min(Math.max((time - view.from) / (view.to - view.from), 0), 1));
  bar.hidden = to < view.from || from > view.to;
  Object.assign(bar.style, { left: `${100 * left}%`, width: `${100 * (right - left)}%` });
  bar.classList.toggle("cut-from", from < view.from);
  bar.classList.toggle("cut-to", to > view.to);
}

function placeAll() {
  if (drag?.change) return;
  for (const bar of all("#timeline [data-from]")) place(bar);
  if (byId("new-stage")) byId("new-stage").hidden = true;
}
on("moved", placeAll);
on("edited", placeAll);
on("filled", (id) => ["bars", "ticks"].includes(id) && placeAll());

function timeAt(event) {
  const { left, width } = byId("extent").getBoundingClientRect();
  return view.from + ((event.clientX - left) / width) * (view.to - view.from);
}

// Stages go by whole seconds, and files by the power of ten that is finer than a pixel.
function rounded(seconds, fine) {
  const pixel = (view.to - view.from) / byId("extent").clientWidth;
  return Number(seconds.toFixed(fine ? Math.min(Math.max(-Math.floor(Math.log10(pixel)), 0), 3) : 0));
}

// Moves the bar, and gives the change as changes.py takes it.
function follow({ bar, edge, began }, now) {
  const { drag: kind, key: id = "", offset = 0 } = bar.dataset, by = rounded(now - began, kind === "offset");
  let [from, to] = [Number(bar.dataset.from), Number(bar.dataset.to)];
  if (kind === "add") [from, to] = [rounded(Math.min(began, now)), rounded(Math.max(began, now))];
  else if (edge === "from") from = Math.min(rounded(from + now - began), to - 1);
  else if (edge === "to") to = Math.max(rounded(to + now - began), from + 1);
  else [from, to] = [from + by, to + by];
  place(kind === "add" ? byId("new-stage") : bar, from, to);
  if (kind === "slide") for (const stage of all("#bars [data-drag=place]")) place(stage, Number(stage.dataset.from) + by, Number(stage.dataset.to) + by);
  return { do: kind, id, from, to, value: Number(offset) + by };
}

function end(keep) {
  const change = drag?.change;
  drag = view.dragged = null;
  if (change && keep) act("edit", change);
  else if (change) {
    placeAll();
    redraw();
  }
}

const bars = byId("bars");
bars.onpointerdown = (event) => {
  const bar = event.target.closest("[data-drag]");
  if (!bar || event.button !== 0) return;
  drag = { bar, edge: event.target.dataset.edge, began: timeAt(event), x: event.clientX };
  bars.setPointerCapture(event.pointerId);
};
bars.onpointermove = (event) => {
  if (!drag || (!drag.change && Math.abs(event.clientX - drag.x) < LEAST_PX)) return;
  view.dragged = drag.change = follow(drag, timeAt(event));
  redraw();
};
bars.onpointerup = () => end(true);
bars.onpointercancel = () => end(false);
document.addEventListener("keydown", (event) => event.key === "Escape" && end(false));
