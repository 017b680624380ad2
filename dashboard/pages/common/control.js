// The dialog that quits the server, and opens or closes it to the network. Its route is api/control.py.
import { byId, listen } from "./dom.js";

const POLL_MS = 500;
const dialog = byId("power"), tabs = new BroadcastChannel("kinelive.control");
const CONFIRM = { quit: "Stop, save and quit", open: "Open anyway", close: "Close anyway" };
const DOING = { quit: "Saving and quitting…", open: "Opening to the network…", close: "Closing to the network…" };
const EFFECT = {
  quit: "Quitting stops and saves it.",
  open: "It goes on, but sensors are cut off until they have the password, and it lacks what they do not send again.",
  close: "It goes on, but without the sensors on other devices. Those on this computer are cut off for a few seconds.",
};
let state;

// Shows a message in place of the choices, or without one the choices.
function show(message = "", kind = "", button = "") {
  byId("power-choices").hidden = Boolean(message);
  Object.assign(byId("power-message"), { textContent: message, hidden: !message, className: `notice ${kind}` });
  Object.assign(byId("power-confirm"), { textContent: button, hidden: !button });
  byId("power-cancel").textContent = button ? "Cancel" : "Close";
  if (button) byId("power-cancel").focus();
}

async function request(body) {
  try {
    const reply = await fetch("/control", body && { method: "POST", body: JSON.stringify(body) });
    return { status: reply.status, ...(await reply.json()) };
  } catch {
    return { error: "the server does not answer" };
  }
}

const fail = (error) => show(`${error[0].toUpperCase()}${error.slice(1)}.`, "bad");

async function open() {
  show("Asking the server…", "info");
  dialog.showModal();
  state = await request();
  if (state.error) return fail(state.error);
  byId("power-lan").checked = byId("power-closed").hidden = state.lan;
  byId("power-opened").hidden = !state.lan;
  byId("power-addresses").textContent = state.addresses.length ? `Other devices find this page at ${state.addresses.join(" or ")}` : "This computer is on no network.";
  Object.assign(byId("power-secret"), { hidden: !state.password, open: false });
  byId("power-password").textContent = state.password;
  show();
}

function ask(question, button, then) {
  show(question, "warn", button);
  byId("power-confirm").onclick = then;
}

async function order(what, confirmed = []) {
  show(DOING[what], "info");
  const { error, recordings } = await request({ order: what, confirmed });
  if (error) return fail(error);
  if (recordings) {
    const names = Object.values(recordings).map((name) => `“${name}”`).join(" and ");
    return ask(`Recording now: ${names}. ${EFFECT[what]}`, CONFIRM[what], () => order(what, Object.keys(recordings)));
  }
  tabs.postMessage(what);
  if (what === "quit") return showEnd("Kinelive has quit. You can close this tab.");
  if (what === "close" && !state.local) return showEnd("Kinelive is now open only on the computer that it runs on.");
  do await new Promise((wake) => setTimeout(wake, POLL_MS));
  while ((await request()).changing !== false);
  location.reload();
}

// The page stays beneath, so that it comes back by itself with the server.
function showEnd(text) {
  dialog.close();
  for (const part of document.body.children) part.setAttribute("hidden", "");
  document.body.append(Object.assign(document.createElement("h1"), { className: "quit", textContent: text }));
}

tabs.onmessage = ({ data }) => data === "quit" && showEnd("Kinelive has quit. You can close this tab.");
listen("click", (target) => target.closest("[data-power]") && !dialog.open && open());

byId("power-lan").onclick = (event) => {
  event.preventDefault();
  if (event.detail > 1) return;
  if (state.lan && !state.local) ask("This device is on the network, so it will lose the page too.", CONFIRM.close, () => order("close"));
  else order(state.lan ? "close" : "open");
};

byId("power-quit").onclick = () => {
  if (state.temporary) ask("This is the demo, which deletes its recordings when it quits. Download any that you want first.", "Quit", () => order("quit"));
  else order("quit");
};
