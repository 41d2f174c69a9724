// Lets the operator enlarge and hide the live view's charts. The browser keeps the choice.

import { button, field, h } from "./dom.js";

const KEY = "flowloop-panels";

/** @returns {Record<string, string>} */
function kept() {
  try {
    return JSON.parse(localStorage.getItem(KEY) ?? "{}") ?? {};
  } catch {
    return {};
  }
}

/** Gives each card its button, and gives the choices of which to show. @param {HTMLElement[]} cards */
export function panels(cards) {
  const choice = (/** @type {HTMLElement} */ node) => {
    const name = node.getAttribute("aria-label") ?? "";
    const apply = (/** @type {string} */ size) => {
      localStorage.setItem(KEY, JSON.stringify({ ...kept(), [name]: size }));
      [node.hidden, shown.checked] = [size === "hidden", size !== "hidden"];
      grow.textContent = node.classList.toggle("large", size === "large") ? "Smaller" : "Larger";
    };
    /** @type {HTMLInputElement} */
    const shown = h("input", { type: "checkbox", onchange: () => apply(shown.checked ? "usual" : "hidden") });
    const grow = button("Larger", () => apply(node.classList.contains("large") ? "usual" : "large"), {
      class: "size",
      "aria-label": `Change the size of ${name}`,
    });
    node.prepend(grow);
    apply(kept()[name] ?? "usual");
    return field(name, shown);
  };
  return h("div", { class: "row choices" }, ...cards.map(choice));
}
