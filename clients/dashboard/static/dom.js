// Builds and updates elements. Text only ever goes in through `textContent`.

export const byId = (id) => document.getElementById(id);

export function element(tag, className = "", ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

export function setText(node, text, className) {
  if (node.textContent !== String(text)) node.textContent = text;
  if (className !== undefined && node.className !== className) node.className = className;
}

/** One child per item. A child lasts as long as its key, so focus and clicks survive updates. */
export function syncChildren(parent, items, keyOf, create, update) {
  const keys = items.map((item, index) => String(keyOf(item, index)));
  const kept = new Map();
  for (const child of [...parent.children]) {
    if (keys.includes(child.dataset.key)) kept.set(child.dataset.key, child);
    else child.remove();
  }
  items.forEach((item, index) => {
    const child = kept.get(keys[index]) ?? create(item);
    child.dataset.key = keys[index];
    const there = parent.children[index] ?? null;
    if (there !== child) parent.insertBefore(child, there);
    update(child, item, index);
  });
}

/** Fill a <dl> from [name, value, class] entries. */
export function showFacts(list, facts) {
  const create = ([name]) => element("div", "", element("dt", "", name), element("dd"));
  const update = (row, [, value, tone = ""]) => setText(row.lastChild, value, tone);
  syncChildren(list, facts, ([name]) => name, create, update);
}
