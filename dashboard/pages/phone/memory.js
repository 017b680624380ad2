// What the phone remembers between loads, and which of its tabs is in charge.
const STATE = "kinelive.phone.1", OWNER = "kinelive.phone.tab"; // the 1 is the format's version
const random = () => Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, "0")).join("");

export const memory = {
  secret: random(), // with the wearer's name, it gives the sensor's name
  person: "",
  site: "",
  running: false,
  announced: false, // whether a batch since Start has carried the name and site
  /** @type {[person: string, seq: number][]} The number of each wearer's next batch. */
  next: [],
  sampleMs: 0, // the last sample's time, on the clock of clock.js
  wallMs: 0, // and by the phone's own
  gaps: { count: 0, totalMs: 0, lastMs: 0 }, // since Start
};

export function recall() {
  try {
    Object.assign(memory, JSON.parse(localStorage.getItem(STATE) ?? "{}"));
  } catch {} // damaged or blocked: the phone is a new sensor
}

export function remember() {
  try {
    localStorage.setItem(STATE, JSON.stringify(memory));
  } catch {} // it then lasts until a reload, of which the outbox warns
}

// The newest tab takes over: each scan of the code opens one, and the browser may have frozen the last.
// Resolves once an older tab has had the time to store its last samples.
export async function takeCharge(onReplaced) {
  const tab = random();
  let replaced = false;
  try {
    localStorage.setItem(OWNER, tab);
  } catch {
    return;
  }
  const check = () => {
    if (replaced || [tab, null].includes(localStorage.getItem(OWNER))) return;
    replaced = true;
    onReplaced();
  };
  for (const type of ["storage", "pageshow", "visibilitychange"]) addEventListener(type, check, true);
  await new Promise((wake) => setTimeout(wake, 250));
}
