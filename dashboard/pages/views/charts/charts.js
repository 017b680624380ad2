// Holds what the charts show, and their time axes: following the present, or frozen and zoomed.
import { on } from "../../common/connection.js";
import { all, byId } from "../../common/dom.js";
import { Plot } from "./plot.js";
import { bisect } from "./ticks.js";

const KEPT_S = 60, BREAK_S = 0.1, LEAD_S = 1, LEAST_DRAG = 0.01;
const CATCH_UP = 0.97; // the edge runs a little slow, so that it stays close to the newest sample
const AXES = { signal: { usual: 8, least: 0.1, most: KEPT_S }, trend: { usual: 300, least: 10, most: 300 } };
const calm = matchMedia("(prefers-reduced-motion: reduce)");

/** @type {Map<string, Series>} By the data-key of the chart. */
export const series = new Map();
const plots = new Map(), due = new Set(), widths = { signal: AXES.signal.usual, trend: AXES.trend.usual };
let /** @type {TimeAxis} */ time = { offsets: {}, stages: [], spans: [], markers: [], pace: 0 }, asked = false;
let /** @type {{ to: number, at: number, last: number } | null} */ edge = null;
let /** @type {{ series: typeof series, time: TimeAxis, ranges: Record<string, number[]> } | null} */ frozen = null;

on("trace", ({ sensor, fresh, rows }) => {
  const name = `trace:${sensor}`;
  let lines = series.get(name)?.lines;
  if (fresh || !lines) {
    const x = [];
    lines = [..."xyz"].map((label) => ({ label, x, y: [] }));
    series.set(name, { lines, digits: 2, sensor });
    edge = null;
  }
  const { x } = lines[0], newest = () => x[x.length - 1];
  for (const row of rows) {
    for (const values of row[0] - newest() > BREAK_S ? [[newest(), null, null, null], row] : [row]) {
      x.push(values[0]);
      for (const [index, line] of lines.entries()) line.y.push(values[index + 1]);
    }
  }
  const old = bisect(x, newest() - KEPT_S);
  for (const column of [x, ...lines.map((line) => line.y)]) column.splice(0, old);
  if (!frozen) redraw((element) => element.dataset.axis === "signal");
});

on("chart", ([name, content]) => {
  series.set(name, content);
  if (!frozen?.series.has(name)) redraw((element) => element.dataset.key === name);
});

on("axis", ([, content]) => {
  const before = time.sensor;
  if (content.sensor !== before) freeze(false);
  time = content;
  if (before === undefined) restore();
  for (const [name, { sensor }] of series) if (sensor && !(sensor in time.offsets)) series.delete(name);
  redraw();
});

on("theme", () => redraw());
on("filled", () => {
  for (const [element, plot] of plots) {
    if (element.isConnected) continue;
    plot.sizes.disconnect();
    plots.delete(element);
  }
  for (const element of all(".plot")) if (!plots.has(element)) adopt(element);
});

export function freeze(wanted = !frozen) {
  if (wanted === Boolean(frozen)) return;
  const ranges = Object.fromEntries(Object.keys(AXES).map((axis) => [axis, following(axis, performance.now())]));
  hold(wanted ? { series: structuredClone(series), time, ranges } : null);
}

function hold(picture) {
  frozen = picture;
  document.body.classList.toggle("frozen", Boolean(frozen));
  byId("freeze")?.setAttribute("aria-pressed", Boolean(frozen));
  redraw();
}

// The tab keeps its zoom and its frozen picture through a reload. The server no longer has those samples.
const STORED = "kinelive.charts.1", place = () => JSON.stringify([new URLSearchParams(location.search).get("recording"), time.sensor]);

function store() {
  if (time.sensor === undefined || !byId("freeze")) return;
  for (const picture of [frozen && { ...frozen, series: [...frozen.series] }, null]) {
    try {
      return sessionStorage.setItem(STORED, JSON.stringify({ place: place(), widths, picture }));
    } catch {
      // The picture is more than the browser stores, but the zoom may fit.
    }
  }
}
addEventListener("pagehide", store);
document.addEventListener("visibilitychange", () => document.hidden && store()); // a phone may drop the tab unasked

function restore() {
  const stored = byId("freeze") && JSON.parse(sessionStorage.getItem(STORED) ?? "null");
  if (stored?.place !== place()) return;
  Object.assign(widths, stored.widths);
  if (stored.picture) hold({ ...stored.picture, series: new Map(stored.picture.series) });
}

// Scales an axis by `factor`, and shifts it by a share of its width.
export function move(axis, { factor = 1, shift = 0 }) {
  const { least, most } = AXES[axis], fit = (width) => Math.min(Math.max(width * factor, least), most);
  if (shift) freeze(true);
  if (frozen) {
    const [from, to] = frozen.ranges[axis], middle = (from + to) / 2 + shift * (to - from);
    frozen.ranges[axis] = [middle - fit(to - from) / 2, middle + fit(to - from) / 2];
  } else widths[axis] = fit(widths[axis]);
  redraw();
}

function adopt(element) {
  const plot = new Plot(element, () => redraw((other) => other === element)), { axis } = element.dataset;
  const share = (event) => Math.min(Math.max((event.clientX - plot.clip.getBoundingClientRect().left) / plot.width, 0), 1);
  let start;
  plots.set(element, plot);
  plot.clip.onpointermove = (event) => plot.point(share(event), start);
  plot.clip.onpointerleave = plot.clip.onpointercancel = () => {
    start = undefined;
    plot.point(undefined);
  };
  if (!(axis in AXES && byId("freeze"))) return;
  plot.clip.onpointerdown = (event) => {
    start = share(event);
    plot.clip.setPointerCapture(event.pointerId);
    if (event.pointerType === "mouse") freeze(true); // a finger may only be scrolling the page
  };
  plot.clip.onpointerup = (event) => {
    const [first, last] = [start, share(event)].sort((a, b) => a - b);
    start = undefined;
    if (!(last - first > LEAST_DRAG && plot.scene.lines.length)) return;
    freeze(true);
    if (frozen) frozen.ranges[axis] = [plot.valueAt(first), plot.valueAt(last)];
    move(axis, {});
  };
  plot.clip.ondblclick = () => freeze(false);
}

/** @param {(element: HTMLElement) => boolean} which */
function redraw(which = () => true) {
  for (const element of plots.keys()) if (which(element)) due.add(element);
  if (!asked) requestAnimationFrame(paint);
  asked = true;
}

/** @type {(content: Series, axis: TimeAxis) => Line[]} */
const placed = ({ lines, sensor }, { offsets }) => lines.map((line) => ({ ...line, offset: offsets[sensor ?? line.label] ?? 0 }));
const paceNow = () => (calm.matches || frozen ? 0 : time.pace);

function extent(contents) {
  const lines = contents.flatMap((content) => (content ? placed(content, time) : [])).filter(({ x }) => x.length);
  const ends = (index) => lines.map(({ x, offset = 0 }) => x.at(index) + offset);
  return lines.length ? [Math.min(...ends(0)), Math.max(...ends(-1))] : [0, 0];
}

function following(axis, now) {
  const shown = [...plots.keys()].filter((element) => element.dataset.axis === axis);
  const [first, last] = extent(shown.map((element) => series.get(element.dataset.key))), width = widths[axis];
  if (axis === "trend") return [Math.max(last - width, Math.min(first, last - AXES.trend.least)), last];
  const run = edge && paceNow() ? edge.to + (CATCH_UP * paceNow() * (now - edge.at)) / 1000 : last;
  edge = { to: Math.min(Math.max(run, last), last + lead()), at: now, last };
  return [edge.to - width, edge.to];
}

const lead = () => (paceNow() ? Math.min(LEAD_S, widths.signal / 4) : 0);

function paint(now) {
  const ranges = {}, axes = frozen?.time ?? time;
  for (const element of due) {
    const { key, axis } = element.dataset, plot = plots.get(element);
    const content = frozen?.series.get(key) ?? series.get(key);
    if (!plot || !content) continue;
    const timed = axis in AXES, isSignal = axis === "signal";
    const lines = timed ? placed(content, axes) : content.lines;
    if (timed) ranges[axis] ??= frozen?.ranges[axis] ?? following(axis, now);
    const [from, to] = timed ? ranges[axis] : [0, Math.max(1, ...lines.map(({ x }) => x.at(-1) ?? 0))];
    const /** @type {Scene} */ scene = { lines, from, to, digits: content.digits, isTime: Boolean(axis), dashed: !isSignal };
    if (axis) Object.assign(scene, { stages: axes.stages, spans: axes.spans, markers: axes.markers });
    if (isSignal) Object.assign(scene, { least: [-1, 1], lead: lead() });
    plot.draw(scene);
    const ahead = isSignal && edge && paceNow() ? edge.last + lead() - to : 0;
    plot.slide(ahead, (1000 * ahead) / (CATCH_UP * paceNow()));
    if (plot.width) Object.assign(element.dataset, { from, to, newest: lines[0]?.x.at(-1) ?? "" });
  }
  due.clear();
  asked = false;
}
