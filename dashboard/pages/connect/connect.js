import { act, on } from "../common/connection.js";
import { byId, listen } from "../common/dom.js";

on("coach", (query) => location.assign(`/?${new URLSearchParams(query)}`));

// From its first field on, the form keeps its sensor and its place: the card above it scrolls instead of growing.
const hold = (height) => byId("check").style.setProperty("--held", height);
listen("focusin", (field) => {
  if (field.form?.dataset.action !== "wearer") return;
  hold(`${byId("live").getBoundingClientRect().height}px`);
  act("pick", { value: field.form.dataset.sensor });
});
listen("click", (target) => target.closest("button[data-action=pick]") && hold("auto"));

listen("click", (button) => {
  if (button.dataset.person === undefined) return;
  button.form.person.value = button.dataset.person;
  button.form.person.dispatchEvent(new Event("input", { bubbles: true }));
});

// A Bluetooth device's form opens under a list that may be long.
let form = null;
on("filled", (id) => {
  const shown = id === "bluetooth" ? byId(id).querySelector("form") : form;
  if (shown !== form) shown?.querySelector("input").focus();
  form = shown;
});
addEventListener("orientationchange", () => hold("auto"));
