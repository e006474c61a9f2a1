// Building and updating elements. Strings only ever become text nodes or attribute values, never markup.

const SVG_TAGS = new Set(['svg', 'path', 'line', 'text']);

export const byId = (id) => document.getElementById(id);

/** `grid` places an element, since the page's security policy forbids style attributes. */
export function element(tag, { grid, ...attributes } = {}, ...children) {
  const node = SVG_TAGS.has(tag)
    ? document.createElementNS('http://www.w3.org/2000/svg', tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) if (value !== undefined) node.setAttribute(name, value);
  if (grid) node.style.gridArea = grid;
  node.append(...children.flat().filter((child) => child !== undefined && child !== null && child !== false));
  return node;
}

/** Changes only what differs, so that focus, selections and animations survive each refresh. */
export function render(parent, children) {
  const wanted = [children].flat();
  wanted.forEach((next, index) => {
    const present = parent.childNodes[index];
    if (present === undefined) parent.append(next);
    else if (present.nodeName !== next.nodeName) present.replaceWith(next);
    else if (!present.isEqualNode(next)) update(present, next);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(present, next) {
  if (present.nodeType === Node.TEXT_NODE) return void (present.data = next.data);
  for (const name of present.getAttributeNames()) if (!next.hasAttribute(name)) present.removeAttribute(name);
  for (const { name, value } of next.attributes) {
    if (name === 'style') present.style.gridArea = next.style.gridArea;
    else if (present.getAttribute(name) !== value) present.setAttribute(name, value);
  }
  render(present, [...next.childNodes]);
}

export const pill = (tone, text) => element('span', { class: `pill ${tone}` }, text);
export const note = (text) => element('p', { class: 'empty' }, text);

/** `columns` has a heading, a function that gives a row's cell, and perhaps a class, for each column. */
export function table(columns, rows) {
  const header = columns.map(([heading, , kind]) =>
    element('th', { class: kind === 'number' ? kind : undefined }, heading),
  );
  const cells = (row) =>
    columns.map(([, cell, kind]) => {
      const content = cell(row);
      return element('td', { class: kind, title: content?.length > 40 ? content.slice(0, 1000) : undefined }, content);
    });
  const body = rows.map((row) => element('tr', {}, cells(row)));
  return element('table', {}, element('thead', {}, element('tr', {}, header)), element('tbody', {}, body));
}

/** Says so where a list is only the first page of more. */
export function remainder({ data, meta }, what) {
  return data.length < meta.total
    ? [note(`The first ${data.length} of ${meta.total.toLocaleString('en')} ${what}.`)]
    : [];
}
