// The phone page: starts and stops measuring, and shows how it is going.
import { memory, recall, remember, takeCharge } from "./memory.js";
import { DENIED, isPermitted, Motion } from "./motion.js";
import { lengthS, Outbox } from "./outbox.js";
import { onHoldAndConfirm, WakeLock } from "./screen.js";

const DRAW_MS = 250, SILENT_MS = 1500, STALE_MS = 3000;
const RESUME_MS = 120_000; // after a longer absence, somebody else may be holding the phone
const BEHIND_S = 3;
const NO_SENSOR = "This device gives no motion. Use a phone, and allow motion sensors in the browser's settings for this site.";
const NO_WAKE_LOCK = "This browser does not keep the screen on. Switch off battery saving, or set the screen to never lock.";
const NOT_DURABLE = "This browser stores nothing, so do not reload or close the page while samples wait.";
const FAILURES = {
  // A renewed certificate fails in the same way. A reload would cure that, but ends measuring if the network is away.
  network: ["No connection", "If this stays once the Wi-Fi is back, scan the code again."],
  server: ["Server not ready", ""],
  code: ["Code not valid", "Scan the code on the Connect page again."],
};

/** @type {(id: string) => any} */
const byId = (id) => document.getElementById(id);
const outbox = new Outbox(), motion = new Motion(hold), wakeLock = new WakeLock();
/** @type {"loading" | "stopped" | "running" | "replaced"} */
let phase = "loading";
let problem = "", startedAt = 0, droppedMs = 0;

function hold(batch) {
  const { secret, person, site } = memory, next = new Map(memory.next), seq = next.get(person) ?? 0;
  if (outbox.isFull) {
    droppedMs += 1000 * lengthS(batch);
  } else {
    outbox.add({ secret, person, site, start: !memory.announced, batch: { ...batch, seq } });
    Object.assign(memory, { next: [...next.set(person, seq + 1)], announced: true });
  }
  remember();
}

async function start(changes) {
  const permitted = await isPermitted().catch(() => null);
  if (phase !== "stopped") return; // a double tap
  if (permitted) {
    Object.assign(memory, changes, { running: true });
    remember();
    [phase, problem, startedAt, droppedMs] = ["running", "", performance.now(), 0];
    motion.start();
  } else {
    problem = permitted === null ? "Measuring has paused. Tap Start to go on." : DENIED;
  }
  draw();
}

function stop() {
  motion.stop();
  [phase, memory.running] = ["stopped", false];
  remember();
  draw();
}

function duration(seconds) {
  const whole = Math.max(Math.round(seconds), 1);
  return whole < 60 ? `${whole} s` : `${Math.floor(whole / 60)} min ${whole % 60} s`;
}

// The connection's colour, its word and a sentence, or nothing.
function connection() {
  const heldS = outbox.heldS, now = performance.now(), running = phase === "running";
  const held = `${duration(heldS)} kept on this phone, to be sent.${running ? "" : " Leave this page open."}`;
  if (outbox.isFull && running) return ["bad", "Phone full", `${held} Nothing more is kept until the connection is back.`];
  if (!outbox.isEmpty && (outbox.failure || (heldS > BEHIND_S && now - Math.max(outbox.repliedAt, startedAt) > STALE_MS))) {
    const [word, cure] = FAILURES[outbox.failure || "network"];
    return ["bad", word, `${running ? "Still measuring. " : ""}${held} ${cure}`];
  }
  if (heldS > BEHIND_S || (!running && !outbox.isEmpty)) return ["warn", "Catching up", held];
  if (!running) return outbox.reply ? ["good", "All sent", ""] : [];
  if (now - Math.max(motion.heardAt, startedAt) > SILENT_MS) return ["bad", "No motion data", motion.heardAt < startedAt ? NO_SENSOR : ""];
  return outbox.repliedAt > startedAt ? ["good", "Live", ""] : ["warn", "Connecting", ""];
}

function gaps() {
  const { count, totalMs, lastMs } = memory.gaps, last = duration(lastMs / 1000);
  const length = count > 1 ? `${count} gaps, ${duration(totalMs / 1000)} in all, the last of ${last}` : `A gap of ${last}`;
  return [
    count && `${length}: nothing is measured while the screen is off or this page is not in front.`,
    droppedMs && `${duration(droppedMs / 1000)} was lost while the phone was full.`,
  ];
}

function write(id, ...sentences) {
  const element = byId(id), text = sentences.filter(Boolean).join(" ");
  if (element.textContent !== text) element.textContent = text;
  element.hidden = !text;
}

function draw() {
  const running = phase === "running", active = running || phase === "stopped";
  const [colour, word, detail] = active ? connection() : [];
  const { cadence_spm: cadence, sensor, advice = [] } = (word === "Live" && outbox.reply) || {};
  wakeLock.keep(running);
  document.body.classList.toggle("running", running);
  byId("form").hidden = phase !== "stopped";
  byId("moved").hidden = phase !== "replaced";
  byId("reading").hidden = byId("stopping").hidden = !running;
  Object.assign(byId("connection"), { hidden: !word, className: colour ?? "" });
  write("title", running ? `${memory.person} · ${byId("site").selectedOptions[0]?.text}` : "Kinelive");
  write("state", word);
  write("detail", detail);
  write("cadence", cadence ? cadence.toFixed(0) : "–");
  write("sensor", sensor && `Sensor ${sensor}`);
  write("problem", active && problem, outbox.rejection && `Some samples were refused: ${outbox.rejection}.`);
  write("gaps", ...(active ? gaps() : []));
  write("advice", ...(running ? [wakeLock.refused && NO_WAKE_LOCK, !outbox.durable && NOT_DURABLE, ...advice] : []));
}

function tick() {
  if (performance.now() - motion.heardAt > SILENT_MS) motion.flush();
  draw();
}

function stepBack() {
  // A tab that was frozen meanwhile has nothing left to store, and so cannot overwrite the other's memory.
  motion.stop();
  phase = "replaced";
  outbox.close();
  draw();
}

async function load() {
  await takeCharge(stepBack);
  recall();
  if (phase === "loading") await outbox.open();
  if (phase !== "loading") return;
  phase = "stopped";
  byId("person").value = memory.person;
  byId("site").value = memory.site;
  if (memory.running && Date.now() - memory.wallMs < RESUME_MS) await start({});
  setInterval(tick, DRAW_MS);
  draw();
}

byId("form").onsubmit = (event) => {
  event.preventDefault();
  const person = byId("person").value.trim().normalize(), site = byId("site").value;
  const goingOn = memory.running && person === memory.person && site === memory.site && Date.now() - memory.wallMs < RESUME_MS;
  start(goingOn ? {} : { person, site, announced: false, gaps: { count: 0, totalMs: 0, lastMs: 0 } });
};
byId("return").onclick = () => location.reload();
onHoldAndConfirm(byId("stop"), byId("confirm"), stop);
for (const type of ["visibilitychange", "pagehide"]) addEventListener(type, () => motion.flush(), true);

// Browsers give motion only to HTTPS and to localhost. The same port speaks both.
if (isSecureContext) load();
else location.replace(location.href.replace(/^http:/, "https:"));
