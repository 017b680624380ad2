// The controls of Coach, Lab and Group that need no server.
import { on } from "../common/connection.js";
import { byId, listen } from "../common/dom.js";
import { freeze, move } from "./charts/charts.js";

const MOVES = { left: { shift: -0.5 }, right: { shift: 0.5 }, plus: { factor: 0.5 }, minus: { factor: 2 } };

function open(id) {
  for (const form of byId(id).querySelectorAll("form")) form.reset();
  for (const details of byId(id).querySelectorAll("details")) details.open = false;
  if (!byId(id).open) byId(id).showModal();
}
on("open", open);
on("close", (id) => byId(id).close());

listen("click", (target) => {
  const button = target.closest("button");
  if (target.id === "method") byId("method").close();
  if (!button) return;
  if (button.dataset.open) open(button.dataset.open);
  if (button.dataset.move) move(button.parentElement.dataset.axis, MOVES[button.dataset.move]);
  if (button.id === "freeze") freeze();
});
