// Collects the browser's motion events into the batches that ingest/adapters/phone_page.py reads.
import { advance } from "./clock.js";
import { memory } from "./memory.js";

const BATCH_S = 0.5, SHOWN_GAP_MS = 500;
// An iPad calls itself a Macintosh. Every browser on either is WebKit.
const IOS = /iPhone|iPad|iPod/.test(navigator.userAgent) || (/Macintosh/.test(navigator.userAgent) && navigator.maxTouchPoints > 1);

const row = (...values) => (values.every(Number.isFinite) ? values.map((value) => Number(value.toFixed(3))) : null);

export const DENIED = IOS
  ? "Motion access was refused. Close the browser fully, scan the code again, tap Start and choose Allow."
  : "Motion access was refused. Allow motion sensors in the browser's settings for this site, then tap Start.";

// iOS asks the user, and only during a tap: without one this throws, unless it has been granted before.
export async function isPermitted() {
  const events = /** @type {any} */ (window.DeviceMotionEvent);
  return !events?.requestPermission || (await events.requestPermission()) === "granted";
}

export class Motion {
  heardAt = Number.NEGATIVE_INFINITY; // of the last sample, by performance.now()
  /** @type {{ t: number, acc: number[], gyr: number[] | null }[]} */
  #samples = [];
  #onBatch;

  constructor(onBatch) {
    this.#onBatch = onBatch;
  }

  start() {
    this.heardAt = Number.NEGATIVE_INFINITY;
    addEventListener("devicemotion", this.#take);
  }

  stop() {
    removeEventListener("devicemotion", this.#take);
    this.flush();
  }

  flush() {
    const samples = this.#samples.splice(0), column = (key) => samples.map((sample) => sample[key]);
    if (!samples.length) return;
    this.#onBatch({ kinelive_phone: 1, ios: IOS, t: column("t"), acc: column("acc"), gyr: samples[0].gyr && column("gyr") });
  }

  #take = ({ accelerationIncludingGravity: a, rotationRate: r, timeStamp }) => {
    const acc = row(a?.x, a?.y, a?.z), gyr = row(r?.alpha, r?.beta, r?.gamma);
    if (!acc) return; // a device with no sensor sends one event of nulls
    const stepMs = advance(timeStamp), t = Math.round(10 * memory.sampleMs) / 1e4, [first] = this.#samples;
    if (stepMs >= SHOWN_GAP_MS && (first || memory.announced)) noteGap(stepMs);
    if (first && (t - first.t >= BATCH_S || !gyr !== !first.gyr)) this.flush();
    this.#samples.push({ t, acc, gyr });
    this.heardAt = performance.now();
  };
}

function noteGap(lastMs) {
  memory.gaps = { count: memory.gaps.count + 1, totalMs: memory.gaps.totalMs + lastMs, lastMs };
}
