// The stretch of time in view. Bokeh's tools and our buttons move it, and the server fills the charts for it.
import { act, on, tell } from "../common/connection.js";
import { byId } from "../common/dom.js";

const WATCH_MS = 100, LEAST_PX = 100, SHORTEST_S = 0.01, LONGEST_S = 1e8;
const query = new URLSearchParams(location.search);
const asked = ["from", "to"].map((name) => Number(query.get(name) ?? Number.NaN));

export const view = { from: asked[0], to: asked[1], whole: !(asked[0] < asked[1]), dragged: /** @type {object | null} */ (null) };
let range, rangeId, setting = false, waiting = false, changed = false;

// One request at a time, so that a fast wheel or drag skips what it has passed.
export function redraw() {
  changed = true;
  if (waiting || !byId("extent")) return;
  [waiting, changed] = [true, false];
  const span = view.whole ? {} : { from: view.from, to: view.to };
  byId("charts").ariaBusy = "true";
  act("view", { ...span, pixels: byId("extent").clientWidth, dragged: view.dragged });
}

on("drawn", () => {
  waiting = false;
  if (changed) redraw();
  else byId("charts").ariaBusy = "false";
});

export function show(from, to, whole = false) {
  const middle = (from + to) / 2, half = Math.min(Math.max(to - from, SHORTEST_S), LONGEST_S) / 2;
  Object.assign(view, { from: middle - half, to: middle + half, whole });
  redraw(); // first, so that the server reads while the browser paints
  setRange();
  tell("moved");
}

export const showWhole = () => show(Number(byId("extent").dataset.first), Number(byId("extent").dataset.last), true);

function setRange() {
  setting = true;
  range?.setv({ start: view.from, end: view.to });
  setting = false;
}

// The server makes new figures for another choice of charts or another theme.
on("range", ([, id]) => (rangeId = id));
setInterval(() => {
  const found = rangeId && window.Bokeh.documents[0].get_model_by_id(rangeId);
  if (!found || found === range || !byId("extent")) return;
  range = found;
  range.change.connect(() => {
    if (!setting && range === found && (range.start !== view.from || range.end !== view.to)) show(range.start, range.end);
  });
  setRange();
}, WATCH_MS);

on("filled", (id) => {
  if (id === "bars" && view.whole && !view.dragged) showWhole();
  else if (id === "bars") redraw();
});
new ResizeObserver(() => byId("bars").clientWidth > LEAST_PX && redraw()).observe(byId("bars"));
