// Draws lines on a canvas.
import { bisect, clock, digitsFor, multiples, roundStep } from "./ticks.js";

const DASHES = [[], [7, 4], [2, 3], [9, 3, 2, 3]];
const TOP = 8, BOTTOM = 20, X_TICK_PX = 90, Y_TICK_PX = 30, LABEL_PX = 200;
const STROKE_POINTS = 48; // without a graphics card, one long path takes many times as long as its pieces

export class Plot {
  width = 0;
  height = 0;
  /** @type {Scene} */ scene = { lines: [], digits: 0, from: 0, to: 0, isTime: false, dashed: false };

  constructor(element, resized) {
    element.innerHTML = '<div class="y"></div><div class="clip"><canvas></canvas><i hidden></i><output hidden></output></div>';
    this.axis = element.querySelector(".y");
    this.clip = element.querySelector(".clip");
    this.canvas = element.querySelector("canvas");
    this.cursor = element.querySelector("i");
    this.readout = element.querySelector("output");
    this.element = element;
    this.sizes = new ResizeObserver(([{ contentRect }]) => {
      ({ width: this.width, height: this.height } = contentRect);
      resized();
    });
    this.sizes.observe(this.clip);
  }

  /** @param {Scene} scene Its `lead` is drawn beyond the right edge, for `slide` to bring in. */
  draw(scene) {
    const { from, to, lead = 0 } = scene;
    if (!this.width) return;
    const perUnit = this.width / (to - from), width = Math.ceil(this.width + lead * perUnit);
    const pen = this.#pen(width), style = getComputedStyle(this.element);
    const colour = (name) => style.getPropertyValue(`--${name}`);
    const x = (value) => (value - from) * perUnit, y = this.#scale(scene);
    this.scene = scene;
    pen.font = `12px ${colour("font")}`;
    this.#shade(pen, colour, x, width);
    this.#grid(pen, colour, x, y, width);
    Object.assign(pen, { lineWidth: scene.dashed ? 2 : 1.5, lineJoin: "bevel" });
    scene.lines.forEach((line, index) => {
      pen.strokeStyle = colour(`c${index % 8}`);
      pen.setLineDash(scene.dashed ? DASHES[index % DASHES.length] : []);
      stroke(pen, thinned(line, scene, x), y, scene.dashed ? Infinity : STROKE_POINTS);
    });
    this.#landmarks(pen, colour, x, width);
    this.point(this.pointed);
  }

  // The compositor moves the picture until the next one, which costs the page nothing.
  slide(units, milliseconds) {
    this.sliding?.cancel();
    if (!units || !this.width) return;
    const shift = `translateX(${(-units * this.width) / (this.scene.to - this.scene.from)}px)`;
    this.sliding = this.canvas.animate({ transform: ["none", shift] }, { duration: milliseconds, fill: "forwards" });
  }

  valueAt(share) {
    return this.scene.from + share * (this.scene.to - this.scene.from);
  }

  // Reads out the values at a share of the width, or marks the stretch from `start` to there.
  point(share, start = share) {
    this.pointed = share;
    this.cursor.hidden = this.readout.hidden = share === undefined || !this.scene.lines.length;
    if (this.cursor.hidden) return;
    const { lines, isTime, digits, from, to } = this.scene, at = this.valueAt(share);
    Object.assign(this.cursor.style, { left: `${100 * Math.min(share, start)}%`, width: `${100 * Math.abs(share - start)}%` });
    const values = lines.map(({ label, x, y, offset = 0 }) => {
      const after = bisect(x, at - offset), near = x[after] - (at - offset) < at - offset - x[after - 1] || !after ? after : after - 1;
      const inside = after > 0 && after < x.length;
      return `${label} ${(inside && y[near]?.toFixed(digits)) || "–"}`;
    });
    const precision = digitsFor((to - from) / 200);
    this.readout.textContent = [isTime ? clock(Math.max(at, 0), precision) : at.toFixed(precision), ...values].join(" · ");
  }

  #pen(width) {
    const ratio = devicePixelRatio, [across, down] = [Math.round(width * ratio), Math.round(this.height * ratio)];
    if (this.canvas.width !== across || this.canvas.height !== down) {
      Object.assign(this.canvas, { width: across, height: down });
      Object.assign(this.canvas.style, { width: `${width}px`, height: `${this.height}px` });
    }
    const pen = this.canvas.getContext("2d");
    pen.setTransform(ratio, 0, 0, ratio, 0, 0);
    pen.setLineDash([]);
    pen.clearRect(0, 0, width, this.height);
    return pen;
  }

  #scale(scene) {
    let [low, high] = scene.least ?? [Infinity, -Infinity];
    for (const line of scene.lines) {
      const [first, end] = within(line, scene);
      for (let index = first; index < end; index++) {
        const value = line.y[index];
        if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
      }
    }
    if (low > high) [low, high] = [0, 1];
    const pad = Math.max(0, (0.1 * Math.abs(high) || 1) - (high - low)) / 2; // a steady value must not look wild
    [low, high] = [low < 0 ? low - pad : Math.max(low - pad, 0), high + pad];
    const old = this.range, tall = this.height - TOP - BOTTOM;
    // Kept while it still fits, so that the axis does not twitch with every peak.
    if (!old || old.tall !== tall || low < old.low || high > old.high || high - low < 0.5 * (old.high - old.low)) {
      const step = roundStep((high - low) / Math.max(3, tall / Y_TICK_PX)), half = step / 2;
      this.range = { low: half * Math.floor(low / half), high: half * Math.ceil(high / half), step, tall };
    }
    const range = this.range, y = (value) => TOP + (tall * (range.high - value)) / (range.high - range.low);
    if (range !== old) {
      const label = (value) => `<span style="top:${y(value)}px">${value.toFixed(digitsFor(range.step)).replace("-", "−")}</span>`;
      this.axis.innerHTML = multiples(range.low, range.high, range.step).map(label).join("");
    }
    return y;
  }

  #grid(pen, colour, x, y, width) {
    const { from, to, lead = 0, isTime } = this.scene, { low, high, step: yStep, tall } = this.range;
    const step = roundStep(((to - from) * X_TICK_PX) / this.width / (isTime ? 1 : 2), isTime);
    const ticks = multiples(Math.max(from, 0), to + lead, step);
    pen.fillStyle = colour("line");
    for (const value of multiples(low, high, yStep)) pen.fillRect(0, Math.round(y(value)), width, 1);
    for (const value of ticks) pen.fillRect(x(value), TOP, 1, tall);
    Object.assign(pen, { fillStyle: colour("soft"), textAlign: "center" });
    for (const value of ticks) {
      const text = isTime ? clock(value, digitsFor(step)) : value.toFixed(digitsFor(step));
      const half = lead ? 0 : pen.measureText(text).width / 2;
      pen.fillText(text, Math.min(Math.max(x(value), half), width - half), this.height - 4);
    }
  }

  // The pixels at which each span that is in view begins and ends, and its name.
  #spans(x, width) {
    const { spans = [] } = this.scene;
    const placed = spans.map(([start, end, name]) => ({ left: Math.max(x(start), 0), right: Math.min(x(end ?? Infinity), width), name }));
    return placed.filter(({ left, right }) => right > left);
  }

  #shade(pen, colour, x, width) {
    Object.assign(pen, { fillStyle: colour("c5"), globalAlpha: 0.13 });
    for (const { left, right } of this.#spans(x, width)) pen.fillRect(left, TOP, Math.max(right - left - 2, 1), this.range.tall);
    pen.globalAlpha = 1;
  }

  #landmarks(pen, colour, x, width) {
    const { stages = [], markers = [] } = this.scene, { tall } = this.range;
    const mark = (t_s, text, height, next_s = Infinity) => {
      if (x(t_s) < 0 || x(t_s) > width) return;
      pen.fillRect(x(t_s), TOP, 1.5, tall);
      const label = shortened(pen, text, Math.min(x(next_s) - x(t_s) - 7, LABEL_PX));
      pen.strokeText(label, x(t_s) + 5, height);
      pen.fillText(label, x(t_s) + 5, height);
    };
    pen.setLineDash([]);
    Object.assign(pen, { textAlign: "left", strokeStyle: colour("surface"), lineWidth: 4, fillStyle: colour("accent") });
    for (const [index, [start, end, name]] of stages.entries()) {
      mark(start, name, TOP + 11, stages[index + 1]?.[0]);
      if (end !== null) mark(end, "", 0);
    }
    pen.fillStyle = colour("ink");
    for (const { left, right, name } of this.#spans(x, width)) {
      const label = shortened(pen, name, Math.min(right - left - 7, LABEL_PX));
      pen.strokeText(label, left + 5, TOP + 26);
      pen.fillText(label, left + 5, TOP + 26);
    }
    for (const [index, { t_s, text }] of markers.entries()) mark(t_s, `◆ ${text}`, TOP + tall - 4, markers[index + 1]?.t_s);
  }
}

function shortened(pen, text, pixels) {
  const share = pixels / pen.measureText(text).width;
  if (!text || share >= 1) return text;
  const letters = [...text], kept = Math.floor(share * letters.length) - 2;
  return kept > 0 ? `${letters.slice(0, kept).join("")}…` : "";
}

function within({ x, offset = 0 }, { from, to, lead = 0 }) {
  return [Math.max(bisect(x, from - offset) - 1, 0), Math.min(bisect(x, to + lead - offset) + 1, x.length)];
}

// Points of (pixel, value). Of those that share a pixel it keeps the least and the greatest, so no peak is lost.
export function thinned(line, scene, toPixel) {
  const [first, end] = within(line, scene), { x, y, offset = 0 } = line, points = [];
  const pixel = (index) => toPixel(x[index] + offset);
  for (let start = first, stop; start < end; start = stop) {
    let [least, most] = [start, start];
    const edge = Math.floor(pixel(start)) + 1;
    for (stop = start + 1; y[start] !== null && stop < end && y[stop] !== null && pixel(stop) < edge; stop++) {
      if (y[stop] < y[least]) least = stop;
      if (y[stop] > y[most]) most = stop;
    }
    const [early, late] = least < most ? [least, most] : [most, least];
    points.push([pixel(early), y[early]]);
    if (late !== early) points.push([pixel(late), y[late]]);
  }
  return points;
}

function stroke(pen, points, y, piece) {
  let count = 0;
  pen.beginPath();
  for (const [pixel, value] of points) {
    if (value === null) count = 0;
    else if (count++ === 0) pen.moveTo(pixel, y(value));
    else pen.lineTo(pixel, y(value));
    if (count >= piece) {
      pen.stroke();
      pen.beginPath();
      pen.moveTo(pixel, y(value));
      count = 1;
    }
  }
  pen.stroke();
}
