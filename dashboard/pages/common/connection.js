// The browser's end of connection.py. It marks the page as stale, and reloads it after an outage.
import { all, byId, listen } from "./dom.js";

const LOST_MS = 3000, GIVE_UP_MS = 15000, WATCH_MS = 100, RETRY_MS = 1000, REPEAT_MS = 700;
const listeners = new Map();
let model, askedAt, liveUntil = 0, closed = false, retryAt = 0;

export function on(kind, listener) {
  listeners.set(kind, [...(listeners.get(kind) ?? []), listener]);
}

export function tell(kind, content) {
  for (const listener of listeners.get(kind) ?? []) listener(content);
}

let sent = 0, /** @type {{ what: string, at: number, number: number, done: boolean } | null} */ latest = null;
on("done", (number) => {
  if (latest && latest.number === number) latest.done = true;
});
listen("input", () => (latest = null), true);

export function act(action, values = {}) {
  latest = null;
  if (model && !closed) model.send_msg({ action, values, number: ++sent });
  else tell("toast", { text: "The server does not answer, so nothing was changed.", failed: true });
}

// Leaves out a repeat of the last action while that is under way or has only just been sent.
export function actOnce(action, values) {
  const what = JSON.stringify({ ...values, action, edited: null }), at = performance.now(), number = sent + 1;
  if (latest?.what === what && (!latest.done || at - latest.at < REPEAT_MS)) return;
  act(action, values);
  if (sent === number) latest = { what, at, number, done: false };
}

function ask() {
  askedAt = performance.now();
  model.send_msg({ hidden: document.hidden, units: byId("units").value, theme: document.documentElement.dataset.theme });
}

function receive(text) {
  const frame = JSON.parse(text);
  liveUntil = askedAt + 1000 * frame.live_s; // from the question, as the answer may have lain in a sleeping tab
  ask();
  for (const [kind, content] of frame.messages) tell(kind, content);
  watch();
}

function watch() {
  const now = performance.now(), waited = now - askedAt;
  document.body.classList.toggle("stale", closed || now > liveUntil);
  // A sensor that had been silent for some seconds at the last frame has that much less time.
  for (const part of all("[data-silent]")) part.classList.toggle("stale", now > liveUntil - 1000 * Number(part.dataset.silent));
  byId("lost").hidden = !closed && waited < LOST_MS;
  if ((closed || waited > GIVE_UP_MS) && now > retryAt) reloadIfBack();
}

async function reloadIfBack() {
  retryAt = Infinity;
  const reply = await fetch("healthz", { signal: AbortSignal.timeout(5000) }).catch(() => null);
  // A server that was only busy has answered the tab by now, and a proxy answers 502 for one that is gone.
  const back = reply && [200, 503].includes(reply.status);
  if (back && (closed || performance.now() - askedAt > GIVE_UP_MS)) location.reload();
  else retryAt = performance.now() + RETRY_MS;
}

window.kineliveConnected.then((connected) => {
  model = connected;
  model.on("msg:custom", receive);
  model.document.on_event("connection_lost", () => (closed = true));
  ask();
  setInterval(watch, WATCH_MS);
  document.addEventListener("visibilitychange", () => {
    watch();
    if (!closed) model.send_msg({ hidden: document.hidden });
  });
});

// The server can also go between sending the page and its connecting.
setTimeout(() => {
  if (model) return;
  [closed, askedAt] = [true, 0];
  setInterval(watch, WATCH_MS);
  window.kineliveConnected.then(() => (closed = false));
}, 2 * GIVE_UP_MS);
