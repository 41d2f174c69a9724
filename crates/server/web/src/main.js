// Chooses the view from the address.

import { explain } from "./api.js";
import { button, fill, h } from "./dom.js";
import { campaign, history } from "./history.js";
import { live } from "./live.js";
import { operate } from "./operate.js";
import { run } from "./run.js";
import { startShell, unlock } from "./shell.js";

/** @type {Map<string, import("./types.js").View>} */
const VIEWS = new Map(Object.entries({ live, operate, history, campaign, run }));
const main = /** @type {HTMLElement} */ (document.querySelector("main"));
let leaving = new AbortController();

async function route() {
  if (location.hash.startsWith("#token=")) {
    unlock(location.hash);
    // The token must not stay in the address bar or the history.
    window.history.replaceState(null, "", "#live");
  }
  leaving.abort();
  leaving = new AbortController();
  const [{ signal }, node] = [leaving, h("div")];
  const [name, id = ""] = (location.hash.slice(1) || "live").split("/");
  const tab = ["campaign", "run"].includes(name) ? "history" : name;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.getAttribute("href") === `#${tab}` ? "page" : null;
  }
  fill(main, node);
  try {
    await (VIEWS.get(name) ?? live)(node, signal, encodeURIComponent(id));
  } catch (error) {
    fill(
      node,
      h("p", { class: "banner bad" }, `✕ This cannot be shown: ${explain(error)}.`, button("Try again", route)),
    );
  }
}

window.addEventListener("hashchange", () => {
  route();
  main.focus({ preventScroll: true });
  window.scrollTo(0, 0);
});
window.addEventListener("rigchange", () => {
  if (["", "#live", "#operate"].includes(location.hash)) route();
});
route();
startShell();
