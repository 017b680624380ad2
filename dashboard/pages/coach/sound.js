// The Coach view's beeps and its metronome. A browser allows sound only after a click or a key.
import { on } from "../common/connection.js";
import { all, byId, listen } from "../common/dom.js";

const TONES_HZ = { silent: [440, 330], stage: [660], alert: [880, 880, 880], ended: [523, 659, 784], left: [392, 392], regained: [587, 784] };
const CUES = ["left", "regained"];
const TONE_S = 0.16, TICK_S = 0.04, TICK_HZ = 1200;
const AHEAD_S = 1.5, PLAN_MS = 200; // a hidden tab's timers run only once a second
const GONE_MS = 7500; // after the 2.5 s that make a sensor silent. A shorter dropout must not break a runner's rhythm

let audio;
const wake = () => {
  audio ??= Object.assign(new AudioContext(), { onstatechange: showSound });
  audio.resume().then(showSound);
};

function play(frequency, at, seconds) {
  const tone = new OscillatorNode(audio, { frequency }), volume = new GainNode(audio);
  volume.gain.setValueAtTime(0.4, at).exponentialRampToValueAtTime(0.02, at + seconds);
  tone.connect(volume).connect(audio.destination);
  tone.start(at);
  tone.stop(at + seconds);
  return volume;
}

// Beeps when an element with a new data-beep appears.
const isOn = (what) => localStorage.getItem(`kinelive.${what}`) === "on";
const turn = (what, wanted) => localStorage.setItem(`kinelive.${what}`, wanted ? "on" : "off");
let heard = new Set();

function showSound() {
  const sounding = isOn("sound") && audio?.state === "running";
  byId("sound").setAttribute("aria-pressed", sounding);
  byId("sound").lastElementChild.textContent = sounding ? "Sound on" : "Sound off";
}

function beep(kind) {
  if (!isOn("sound") || audio?.state !== "running" || (CUES.includes(kind) && !isOn("cues"))) return;
  for (const [index, frequency] of TONES_HZ[kind].entries()) play(frequency, audio.currentTime + 1.5 * TONE_S * index, TONE_S);
}

function setSound(wanted, sample) {
  turn("sound", wanted);
  if (wanted) wake();
  audio?.resume().then(() => beep(sample));
  showSound();
}

byId("sound").onclick = () => setSound(byId("sound").getAttribute("aria-pressed") !== "true", "stage");
listen("change", (box) => {
  if (box.id !== "cues") return;
  turn("cues", box.checked);
  if (box.checked) setSound(true, "regained");
});
listen("click", () => isOn("sound") && wake());
if (isOn("sound")) wake();

// The metronome belongs to one wearer's cadence target, and to the tab that started it last.
const tabs = new BroadcastChannel("kinelive.metronome");
let /** @type {{ wearer?: string, spm: number, next: number, liveAt: number, ticks: [number, GainNode][] } | null} */ beat = null;
const target = () => all("[data-tempo]")[0]?.dataset;

// Takes back the ticks that have yet to sound, and gives the time of the first of them.
function unplan(playing) {
  const waiting = playing.ticks.filter(([at]) => at > audio.currentTime);
  for (const [, volume] of waiting) volume.disconnect();
  playing.ticks = [];
  return waiting[0]?.[0] ?? playing.next;
}

function stop() {
  if (beat) unplan(beat);
  beat = null;
  byId("metronome").setAttribute("aria-pressed", false);
}

// Ticks are placed on the audio clock, so that a busy page cannot make them late.
function plan() {
  if (!beat) return;
  const wanted = target();
  if (wanted && "live" in wanted && !document.body.classList.contains("stale")) beat.liveAt = performance.now();
  if (!wanted || wanted.wearer !== beat.wearer || performance.now() - beat.liveAt > GONE_MS) return stop();
  if (Number(wanted.tempo) !== beat.spm) Object.assign(beat, { next: unplan(beat), spm: Number(wanted.tempo) });
  beat.ticks = beat.ticks.filter(([at]) => at > audio.currentTime);
  for (; beat.next < audio.currentTime + AHEAD_S; beat.next += 60 / beat.spm) {
    if (beat.next > audio.currentTime) beat.ticks.push([beat.next, play(TICK_HZ, beat.next, TICK_S)]);
  }
}

byId("metronome").onclick = () => {
  const wanted = target();
  if (beat || !wanted) return stop();
  wake();
  tabs.postMessage("started");
  beat = { wearer: wanted.wearer, spm: Number(wanted.tempo), next: audio.currentTime + 0.1, liveAt: performance.now(), ticks: [] };
  byId("metronome").setAttribute("aria-pressed", true);
  plan();
};
tabs.onmessage = stop;
setInterval(plan, PLAN_MS);

on("filled", (id) => {
  const present = new Set(all("[data-beep]").map((element) => element.dataset.beep));
  const kinds = [...present].flatMap((cause) => (cause && !heard.has(cause) ? cause.split(" ", 1) : []));
  for (const kind of new Set(kinds)) beep(kind);
  heard = present;
  if (id === "targets") byId("cues").checked = isOn("cues");
  if (id !== "figures") return;
  byId("metronome").hidden = !target();
  byId("metronome").lastElementChild.textContent = target()?.tempo;
  plan();
});
