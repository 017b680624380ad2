// The controls of Coach, Lab and Group that need no server.
import { on } from "./channel.js";
import { freeze, move } from "./charts.js";
import { offerSound } from "./sound.js";

const MOVES = { left: [1, -0.5], right: [1, 0.5], plus: [0.5, 0], minus: [2, 0] };
const byId = (id) => document.getElementById(id);

function open(id) {
  for (const form of byId(id).querySelectorAll("form")) form.reset();
  for (const details of byId(id).querySelectorAll("details")) details.open = false;
  if (!byId(id).open) byId(id).showModal();
}
on("open", open);
on("close", (id) => byId(id).close());

document.addEventListener("click", ({ target }) => {
  const button = target.closest("button");
  if (target.id === "method") byId("method").close();
  if (!button) return;
  if (button.dataset.open) open(button.dataset.open);
  if (button.dataset.move) move(button.parentElement.dataset.axis, ...MOVES[button.dataset.move]);
  if (button.id === "freeze") freeze();
  if (button.id === "full") document.fullscreenElement ? document.exitFullscreen() : document.documentElement.requestFullscreen();
});

// A speed that is typed must never stand there as if it were in force.
byId("speed")?.addEventListener("focusin", ({ target }) => target.select?.());
byId("speed")?.addEventListener("change", ({ target }) => target.form.requestSubmit());
byId("speed")?.addEventListener("focusout", ({ target }) => target.form?.reset());
byId("speed")?.addEventListener("submit", ({ target }) => setTimeout(() => (target.reset(), target.speed.blur())));

// Nobody touches a coach's screen for a whole run, and it must not go dark.
function stayAwake() {
  if (!document.hidden) navigator.wakeLock?.request().catch(() => null);
}
if (document.body.dataset.view === "Coach") {
  stayAwake();
  document.addEventListener("visibilitychange", stayAwake);
}

if (byId("sound")) offerSound(byId("sound"));
if (byId("full")) byId("full").hidden = !document.fullscreenEnabled;
