// Keeps the screen awake, and guards a button against a touch in a pocket.
const HOLD_MS = 1500, CONFIRM_MS = 5000; // phone.css fills the button in the same time

export class WakeLock {
  refused = false;
  /** @type {WakeLockSentinel | undefined} */
  #lock;
  #asking = false;

  // Call it often: the browser lets go whenever the page is hidden, and may when the battery is low.
  async keep(wanted) {
    const held = this.#lock && !this.#lock.released;
    if (held && !wanted) await this.#lock?.release();
    if (held || !wanted || this.#asking || document.hidden) return;
    this.#asking = true;
    try {
      this.#lock = await navigator.wakeLock.request("screen");
      this.refused = false;
    } catch {
      this.refused = true;
    }
    this.#asking = false;
  }
}

// A leg can press for long, and can tap, but hardly holds one place and then taps another.
export function onHoldAndConfirm(button, confirm, action) {
  let holding, offering;
  const release = () => {
    clearTimeout(holding);
    button.classList.remove("held");
  };
  const offer = () => {
    release();
    clearTimeout(offering);
    confirm.hidden = false;
    confirm.focus();
    offering = setTimeout(() => (confirm.hidden = true), CONFIRM_MS);
  };
  button.onpointerdown = () => {
    release();
    button.classList.add("held");
    holding = setTimeout(offer, HOLD_MS);
  };
  button.onpointerup = button.onpointerleave = button.onpointercancel = release;
  button.oncontextmenu = (event) => event.preventDefault();
  button.onclick = (event) => event.detail === 0 && offer(); // a keyboard or a screen reader cannot hold
  confirm.onclick = () => {
    confirm.hidden = true;
    action();
  };
}
