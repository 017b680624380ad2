// Finds elements, and updates them from the server's HTML.

/** @type {(id: string) => any} An element that the templates are known to have. */
export const byId = (id) => document.getElementById(id);

/** @type {(selector: string) => HTMLElement[]} */
export const all = (selector) => Array.from(document.querySelectorAll(selector));

/** @type {<Type extends keyof DocumentEventMap>(type: Type, listener: (target: any, event: DocumentEventMap[Type]) => unknown, capture?: boolean) => void} */
export const listen = (type, listener, capture) => document.addEventListener(type, (event) => listener(event.target, event), capture);

// Changes an element into new HTML in place, which keeps focus, scrolling, selection and what was typed.
// An element with another `data-key` is replaced whole, and the inside of one with `data-own` is left alone.
export function morph(element, html) {
  const template = document.createElement("template");
  template.innerHTML = html;
  children(element, template.content);
}

function children(old, fresh) {
  const wanted = [...fresh.childNodes];
  wanted.forEach((node, index) => {
    const present = old.childNodes[index];
    if (!present) old.append(node);
    else if (present.nodeName !== node.nodeName || present.dataset?.key !== node.dataset?.key) present.replaceWith(node);
    else if (!present.isEqualNode(node)) update(present, node);
  });
  while (old.childNodes.length > wanted.length) old.lastChild.remove();
}

function update(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    old.nodeValue = fresh.nodeValue;
    return;
  }
  if (old.hasAttribute("data-own")) return;
  const before = given(old), after = given(fresh), shown = old[state(old)];
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  children(old, fresh);
  if (after === undefined) return;
  // The server's answer to one change can come after the user has made the next.
  const usersOwn = unsent.has(old) || old.matches(":active");
  const wanted = usersOwn ? shown : before === after ? old[state(old)] : after;
  if (old[state(old)] !== wanted) old[state(old)] = wanted;
}

const unsent = new WeakSet(); // fields that the user has changed since they were last sent or reset
listen("input", (field) => unsent.add(field), true);
listen("reset", (form) => release(...form.elements));

// From now on, these fields follow the server again.
export function release(...fields) {
  for (const field of fields) unsent.delete(field);
}

export const isEdited = (field) => given(field) !== undefined && (unsent.has(field) || field[state(field)] !== given(field));

const state = (field) => (["checkbox", "radio"].includes(field.type) ? "checked" : "value");

// The state that the server gave a field.
function given(field) {
  if (field.nodeName === "SELECT") return (field.querySelector("[selected]") ?? field.options[0])?.value;
  if (field.nodeName === "INPUT") return state(field) === "checked" ? field.defaultChecked : field.defaultValue;
}
