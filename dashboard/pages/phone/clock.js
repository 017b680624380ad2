// A clock for samples that never goes back, and goes on through sleep and reloads.
//
// Events' stamps are steady, but start anew with each load and stand still while the phone sleeps. The phone's
// time of day runs on, but can be set. So stamps time a run of samples, and the time of day a break between two.
import { memory } from "./memory.js";

const BREAK_MS = 250, LEAST_MS = 0.2; // browsers round stamps, and two samples must not share one
let lastStampMs = Number.NaN, wasHidden = false;
document.addEventListener("visibilitychange", () => (wasHidden = true));

// Moves `memory.sampleMs` to an event, and gives the time since the one before.
export function advance(stampMs) {
  const wallMs = Date.now(), byStampMs = stampMs - lastStampMs;
  const unbroken = !wasHidden && byStampMs >= 0 && byStampMs < BREAK_MS;
  const stepMs = unbroken ? Math.max(byStampMs, LEAST_MS) : Math.max(byStampMs || 0, wallMs - memory.wallMs, LEAST_MS);
  [lastStampMs, wasHidden] = [stampMs, false];
  memory.sampleMs += stepMs;
  memory.wallMs = wallMs;
  return stepMs;
}
