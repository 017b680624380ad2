// Beeps when an element with a new data-beep appears. A browser allows sound only after a click or a key.
import { on } from "./channel.js";

const TONES_HZ = { silent: [440, 330], stage: [660], alert: [880, 880, 880] };
const TONE_S = 0.16;

export function offerSound(button) {
  let audio, heard = new Set();
  const wanted = () => localStorage.getItem("kinelive.sound") === "on";
  const show = () => {
    const sounding = wanted() && audio?.state === "running";
    button.setAttribute("aria-pressed", sounding);
    button.lastElementChild.textContent = sounding ? "Sound on" : "Sound off";
  };
  const wake = () => {
    if (wanted()) (audio ??= Object.assign(new AudioContext(), { onstatechange: show })).resume().then(show);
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
    const present = new Set([...document.querySelectorAll("[data-beep]")].map((element) => element.dataset.beep));
    for (const cause of present) if (cause && !heard.has(cause)) beep(TONES_HZ[cause.split(" ")[0]]);
    heard = present;
  });
}
