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
  const before = given(old), after = given(fresh);
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  children(old, fresh);
  if (before !== after && !old.matches(":active")) old.value = after; // not under a dragging finger
}

// The value that the server gave a field.
export function given(field) {
  if (field.nodeName === "SELECT") return (field.querySelector("[selected]") ?? field.options[0])?.value;
  return field.nodeName === "INPUT" ? field.defaultValue : undefined;
}
