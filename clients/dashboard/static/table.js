// A table that updates in place.

import { element, setText, syncChildren } from "./dom.js";

/**
 * Returns a function that shows rows. A column has a `title` and a `text(row)`, and may have
 * `tone(row)`, `left`, `freeText` (cut short, in full on hover) and `action(row)` (a button).
 */
export function table(parent, { key, empty, columns }) {
  const align = (column) => (column.left ? "left" : "");
  const head = element("tr", "", ...columns.map((c) => element("th", align(c), c.title)));
  const body = element("tbody");
  const note = element("p", "empty", empty);
  const shown = new WeakMap();
  parent.append(element("table", "", element("thead", "", head), body), note);

  function create() {
    const line = element("tr");
    for (const column of columns) {
      const cell = line.appendChild(element("td"));
      if (!column.action) continue;
      const button = cell.appendChild(element("button"));
      button.addEventListener("click", () => column.action(shown.get(line)));
    }
    return line;
  }

  function update(line, row) {
    shown.set(line, row);
    columns.forEach((column, index) => {
      const cell = line.children[index];
      const text = column.text(row) ?? "–";
      const classes = [align(column), column.tone?.(row), column.freeText && "free-text"];
      setText(column.action ? cell.firstChild : cell, text, classes.filter(Boolean).join(" "));
      if (column.freeText) cell.title = text;
    });
  }

  return (rows) => {
    const hadFocus = body.contains(document.activeElement);
    syncChildren(body, rows, key, create, update);
    if (hadFocus && !body.contains(document.activeElement)) parent.focus();
    note.hidden = rows.length > 0;
  };
}
