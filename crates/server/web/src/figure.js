// Figures for a paper. The daemon draws them, as it does those of a report.

import { call, explain, tell } from "./api.js";
import { h } from "./dom.js";

/** @import { Drawn, Sketch } from "./types.js" */

/** Gives its SVG as text. @param {Sketch} sketch */
async function drawn(sketch) {
  return /** @type {Drawn} */ (await call("figure", { body: sketch })).svg;
}

/** @param {string} text */
export function inline(text) {
  const image = new DOMParser().parseFromString(text, "image/svg+xml").documentElement;
  image.classList.add("scatter");
  return image;
}

/** The figure is drawn when the link is chosen. @param {Sketch} sketch @param {string} file */
export function saveLink(sketch, file) {
  const onclick = async (/** @type {Event} */ event) => {
    event.preventDefault();
    try {
      const href = URL.createObjectURL(new Blob([await drawn(sketch)], { type: "image/svg+xml" }));
      h("a", { href, download: file }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    } catch (error) {
      tell(`Not saved: ${explain(error)}.`, false);
    }
  };
  return h("a", { href: "#", onclick }, "Save as SVG");
}

/** @param {string} name @param {string} symbol */
export function axisLabel(name, symbol) {
  return symbol ? `${name} [${symbol}]` : name;
}
