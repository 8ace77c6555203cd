// Elements are built only here, and a string always becomes a text node.

export function el(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

export function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// show leaves a part alone while the reader has selected some of it, as when copying a command.
export function show(id, ...children) {
  const part = document.getElementById(id), selection = getSelection();
  if (selection.isCollapsed || !part.contains(selection.anchorNode)) part.replaceChildren(...children);
}

export const quiet = (text) => el("p", "quiet", text);
export const figure = (text) => el("p", "figure", text);
export const path = (text) => el("span", "path", text);

export function bar(fraction) {
  const filled = el("div", "");
  filled.style.width = `${100 * Math.min(fraction || 0, 1)}%`;
  return el("div", "bar", filled);
}

// table takes, for each heading, what makes a row's cell. Rows are null if the cluster could not say.
export function table(rows, ifEmpty, columns) {
  if (!rows?.length) return quiet(rows ? ifEmpty : "Not known while part of the cluster does not answer.");
  return el("table", "",
    el("thead", "", el("tr", "", ...Object.keys(columns).map((heading) => el("th", "", heading)))),
    el("tbody", "", ...rows.map((row) => el("tr", "", ...Object.values(columns).map((cell) => el("td", "", ...[cell(row)].flat()))))));
}
