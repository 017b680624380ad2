// What every page does: theme, units, filling parts, actions, keys and the address.
import { act, actOnce, on, tell } from "./connection.js";
import { all, byId, isEdited, listen, morph, release } from "./dom.js";

const root = document.documentElement;

const showTheme = () => byId("theme").setAttribute("aria-pressed", root.dataset.theme === "dark");
showTheme();
byId("theme").onclick = () => {
  root.dataset.theme = root.dataset.theme === "dark" ? "light" : "dark";
  localStorage.setItem("kinelive.theme", root.dataset.theme);
  showTheme();
  tell("theme");
};

byId("units").value = localStorage.getItem("kinelive.units") ?? "km/h";
byId("units").onchange = (event) => localStorage.setItem("kinelive.units", event.target.value);

on("fill", ([id, html]) => {
  morph(byId(id), html);
  tell("filled", id);
});

let fading;
on("toast", ({ text, failed }) => {
  Object.assign(byId("toast"), { textContent: text, className: failed ? "bad" : "" });
  for (const shown of [false, true]) byId("toast").togglePopover?.(shown); // anew, to be above an open dialog
  clearTimeout(fading);
  fading = setTimeout(() => (byId("toast").textContent = ""), failed ? 12000 : 5000);
});

// Keeps the address in step with the page, so that a reload or another view comes back to the same place.
function changeAddress(changes) {
  const address = new URL(location.href);
  for (const [name, value] of Object.entries(changes)) {
    if (value === null) address.searchParams.delete(name);
    else address.searchParams.set(name, value);
  }
  history.replaceState(null, "", address);
  shareQuery();
}

// A link with data-query takes along whom and when the view shows, except what that attribute says itself.
function shareQuery() {
  if (!document.querySelector("[data-query][aria-current]")) return;
  const place = [...new URLSearchParams(location.search)].filter(([name]) => ["sensor", "recording", "t"].includes(name));
  for (const link of document.links) {
    if ("query" in link.dataset) link.search = `${new URLSearchParams(Object.fromEntries([...place, ...new URLSearchParams(link.dataset.query)]))}`;
  }
}
on("address", changeAddress);
on("filled", shareQuery);
shareQuery();

// The second half of a double click does nothing, not even to a button that has just come under the pointer.
const REPEATS = "[data-repeat]"; // the buttons whose every press counts
listen("click", (target, event) => {
  if (event.detail < 2 || !target.closest(`:is(button, a, summary):not(${REPEATS})`)) return;
  event.preventDefault();
  event.stopPropagation();
}, true);

listen("submit", (form, event) => {
  if (!form.dataset.action) return;
  event.preventDefault();
  const fields = Object.fromEntries(new FormData(form, event.submitter));
  const edited = [...form.elements].filter(isEdited);
  actOnce(form.dataset.action, { ...form.dataset, ...fields, edited: edited.map((field) => field.name) });
  release(...edited);
});

for (const [type, controls] of /** @type {const} */ ([["click", "button"], ["change", "select"], ["input", "input"]])) {
  listen(type, (target) => {
    const control = target.closest(`:is(${controls})[data-action]`);
    if (!control) return;
    const send = type === "click" && !control.matches(REPEATS) ? actOnce : act;
    send(control.dataset.action, { ...control.dataset, value: control.value, checked: Boolean(control.checked) });
    release(control);
    if ("menu" in control.dataset) control.selectedIndex = 0;
  });
}

// A menu that kept the focus after a click would take the next key for the start of one of its choices.
let pointed = false;
listen("pointerdown", () => (pointed = true), true);
listen("keydown", () => (pointed = false), true);
listen("change", (target) => pointed && target.matches("select:not(form *)") && target.blur());

listen("click", (target) => target.closest("[data-close]")?.closest("dialog").close());

byId("more").onclick = ({ target }) => target.setAttribute("aria-expanded", target.getAttribute("aria-expanded") === "false");

// The list of keys is read off the page, so it has those that work just now.
byId("show-keys").onclick = () => {
  const buttons = all("[aria-keyshortcuts]").filter((each) => each.offsetParent).reverse();
  const labels = new Map(buttons.map((each) => [each.getAttribute("aria-keyshortcuts"), each.title || each.textContent]));
  const rows = byId("keys").querySelector("tbody");
  rows.replaceChildren();
  for (const [key, label] of labels) {
    const row = rows.insertRow(0), shown = key?.replace("Plus", "+").toUpperCase();
    row.insertCell().append(Object.assign(document.createElement("kbd"), { textContent: shown }));
    row.insertCell().textContent = label.replace(/ \(?.\)?$/, "");
  }
  byId("keys").showModal();
};

// A key presses the visible button that names it in aria-keyshortcuts.
listen("keydown", (_, event) => {
  const [target] = event.composedPath(), typing = target instanceof Element && target.matches("input:not([type=range], [type=checkbox]), select, textarea");
  if (typing || event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]")) return;
  const named = (button) => button.getAttribute("aria-keyshortcuts") === event.key.toLowerCase().replace("+", "Plus").replace("=", "Plus");
  const button = all("[aria-keyshortcuts]").find((each) => named(each) && each.offsetParent);
  if (button) {
    event.preventDefault();
    if (!event.repeat || button.matches(REPEATS)) button.click();
  }
});
