// The Coach view's sound, speed field and screen.
import { on } from "../common/connection.js";
import { all, byId } from "../common/dom.js";

const TONES_HZ = { silent: [440, 330], stage: [660], alert: [880, 880, 880] };
const TONE_S = 0.16;

// Beeps when an element with a new data-beep appears. A browser allows sound only after a click or a key.
const button = byId("sound");
let audio, heard = new Set();
const wanted = () => localStorage.getItem("kinelive.sound") === "on";
const show = () => {
  const sounding = wanted() && audio?.state === "running";
  button.setAttribute("aria-pressed", sounding);
  button.lastElementChild.textContent = sounding ? "Sound on" : "Sound off";
};
const wake = () => {
  if (wanted()) {
    audio ??= Object.assign(new AudioContext(), { onstatechange: show });
    audio.resume().then(show);
  }
  show();
};
const beep = (tones) => {
  if (!wanted() || !audio) return;
  tones.forEach((frequency, index) => {
    const at = audio.currentTime + 1.5 * TONE_S * index;
    const tone = new OscillatorNode(audio, { frequency }), volume = new GainNode(audio);
    volume.gain.setValueAtTime(0.4, at).exponentialRampToValueAtTime(0.02, at + TONE_S);
    tone.connect(volume).connect(audio.destination);
    tone.start(at);
    tone.stop(at + TONE_S);
  });
};

button.onclick = () => {
  localStorage.setItem("kinelive.sound", button.getAttribute("aria-pressed") === "true" ? "off" : "on");
  wake();
  beep(TONES_HZ.stage);
};
document.addEventListener("click", wake);
wake();
on("filled", () => {
  const present = new Set(all("[data-beep]").map((element) => element.dataset.beep));
  for (const cause of present) if (cause && !heard.has(cause)) beep(TONES_HZ[cause.split(" ")[0]]);
  heard = present;
});

// A speed that is typed must never stand there as if it were in force.
byId("speed").addEventListener("focusin", ({ target }) => target.select?.());
byId("speed").addEventListener("change", ({ target }) => target.form.requestSubmit());
byId("speed").addEventListener("focusout", ({ target }) => target.form?.reset());
byId("speed").addEventListener("submit", ({ target }) => setTimeout(() => [target.reset(), target.speed.blur()]));

// Nobody touches a coach's screen for a whole run, and it must not go dark.
const stayAwake = () => document.hidden || navigator.wakeLock?.request().catch(() => null);
stayAwake();
document.addEventListener("visibilitychange", stayAwake);

byId("full").hidden = !document.fullscreenEnabled;
byId("full").onclick = () => (document.fullscreenElement ? document.exitFullscreen() : document.documentElement.requestFullscreen());
