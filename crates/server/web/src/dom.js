// Builds elements. Text only ever goes in as text, so that no name or note can become markup.

/** @typedef {Node | string | number | null | undefined | false} Child */
/** @typedef {Record<string, string | number | boolean | ((event: Event) => unknown)>} Attributes */

/** @template {Element} T @param {T} node @param {Attributes} attributes @param {Child[]} children */
function furnish(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name.slice(2), value);
    else if (value !== false) node.setAttribute(name, value === true ? "" : String(value));
  }
  return fill(node, ...children);
}

/** @template {Element} T @param {T} node @param {Child[]} children */
export function fill(node, ...children) {
  const shown = children.flatMap((child) => (child === null || child === undefined || child === false ? [] : [child]));
  node.replaceChildren(...shown.map((child) => (child instanceof Node ? child : String(child))));
  return node;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {Attributes} attributes @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  return furnish(document.createElement(tag), attributes, children);
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export function svg(tag, attributes = {}, ...children) {
  return furnish(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {string} title @param {Child[]} children */
export function card(title, ...children) {
  return h("section", { class: "card", "aria-label": title }, h("h2", {}, title), ...children);
}

/** @param {string} text @param {() => unknown} act @param {Attributes} attributes */
export function button(text, act, attributes = {}) {
  return h("button", { type: "button", onclick: act, ...attributes }, text);
}

/** @param {string} text @param {HTMLElement} control */
export function field(text, control) {
  control.setAttribute("aria-label", text);
  return h("label", {}, h("span", {}, text), control);
}

/** A row of controls that Enter sends. @param {() => unknown} act @param {Child[]} children */
export function form(act, ...children) {
  const onsubmit = (/** @type {Event} */ event) => {
    event.preventDefault();
    act();
  };
  return h("form", { class: "row", onsubmit }, ...children);
}

/** @param {string[]} headings @param {Child[][]} rows */
export function table(headings, rows) {
  const head = h("tr", {}, ...headings.map((heading) => h("th", { scope: "col" }, heading)));
  const body = rows.map((row) => h("tr", {}, ...row.map((cell) => h("td", {}, cell))));
  return h("div", { class: "scroll" }, h("table", {}, h("thead", {}, head), h("tbody", {}, ...body)));
}

/** Words with a sign as well as a colour. @param {"good" | "warn" | "bad" | "plain"} tone @param {string} text */
export function badge(tone, text) {
  return h("span", { class: `badge ${tone}` }, { good: "✓ ", warn: "▲ ", bad: "✕ ", plain: "" }[tone] + text);
}

/** @type {WeakMap<Element, string>} */
const drawn = new WeakMap();

/**
 * Draws a node again only if what it shows has changed, and keeps the keyboard's place in it.
 * @param {Element} node @param {unknown} shows @param {() => Child[]} draw
 */
export function refresh(node, shows, draw) {
  const signature = JSON.stringify(shows);
  if (drawn.get(node) === signature) return;
  drawn.set(node, signature);
  const name = (/** @type {Element} */ control) => control.getAttribute("aria-label") ?? control.textContent;
  const focused = document.activeElement && node.contains(document.activeElement) && name(document.activeElement);
  fill(node, ...draw());
  if (focused) [...node.querySelectorAll("button")].find((control) => name(control) === focused)?.focus();
}
