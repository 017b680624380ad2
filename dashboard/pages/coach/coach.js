// The Coach view's speed field and screen.
import { byId } from "../common/dom.js";
import "./sound.js";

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
