// Fills the page's templates. What comes from the node is only ever set as text.

export const byId = (id) => document.getElementById(id);
export const copyOf = (template) => byId(template).content.firstElementChild.cloneNode(true);

/** Text that has not changed is left alone, so that it can be selected and copied. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function fill(root, fields) {
  for (const [name, text] of Object.entries(fields)) {
    const element = root.querySelector(`[data-field="${name}"]`);
    setText(element, String(text));
    if (name === "state") element.dataset.state = text;
  }
}

/** Gives `parent` one copy of the template for each item. An item keeps its copy for as long as it keeps its key. */
export function showEach(parent, template, items, show, keyOf = (_, index) => String(index)) {
  const keys = items.map(keyOf);
  const copies = new Map([...parent.children].map((child) => [child.dataset.key, child]));
  const wanted = new Set(keys);
  for (const [key, copy] of copies) if (!wanted.has(key)) copy.remove();
  items.forEach((item, index) => {
    const copy = copies.get(keys[index]) ?? copyOf(template);
    copy.dataset.key = keys[index];
    if (parent.children[index] !== copy) parent.insertBefore(copy, parent.children[index] ?? null);
    show(copy, item);
  });
}
