// One stored run: its samples, figures, results and events.

import { call, explain, order } from "./api.js";
import { button, card, field, fill, form, h, table } from "./dom.js";
import { explorer } from "./explorer.js";
import { duration, localTime, outcome } from "./format.js";
import { downloads, remarks, simulatedMark } from "./history.js";
import { notebook, versions } from "./notebook.js";
import { revisions } from "./revise.js";

/** @import { RunDetails } from "./types.js" */

/** @param {HTMLElement} node @param {string} id @param {string | null} excluded */
function exclusion(node, id, excluded) {
  const reason = h("input", { required: true });
  const change = async (/** @type {string | null} */ to) => {
    const route = `runs/${id}/${to === null ? "include" : "exclude"}`;
    if (
      !(await order(
        route,
        to === null ? "The run counts again." : "The run is excluded.",
        to === null ? {} : { text: to },
      ))
    )
      return;
    exclusion(node, id, to).querySelector("button")?.focus();
  };
  return fill(
    node,
    excluded === null
      ? form(() => change(reason.value), field("Reason to exclude it", reason), h("button", {}, "Exclude"))
      : h(
          "p",
          { class: "banner warn" },
          h("span", {}, `▲ Excluded from the campaign's tables: ${excluded}`),
          button("Include it again", () => change(null)),
        ),
  );
}

/** As an image, an SVG can run no script. @param {{ name: string, caption: string, svg: string }} figure */
function figure({ name, caption, svg }) {
  const src = `data:image/svg+xml,${encodeURIComponent(svg)}`;
  const link = h("a", { href: src, download: `${name}.svg` }, "Save as SVG");
  return h(
    "figure",
    {},
    h("div", { class: "scroll", tabindex: 0 }, h("img", { src, alt: caption })),
    h("figcaption", {}, `${caption} `, link),
  );
}

/** @param {RunDetails["blocks"][number]} part */
function block(part) {
  if ("table" in part) return h("div", { class: "numbers" }, table(part.table[0], part.table.slice(1)));
  return "title" in part ? h("h3", {}, part.title) : h("p", {}, part.words);
}

/** @type {import("./types.js").View} */
export async function run(node, signal, id) {
  /** @type {RunDetails} */
  const found = await call(`runs/${id}`, { signal });
  const figures = h("div", {}, "Drawing…");
  const again = () => run(node, signal, id);
  const about = h(
    "p",
    {},
    outcome(found.status),
    simulatedMark(found.simulated),
    " ",
    h("a", { href: `#campaign/${found.campaign}` }, found.plan),
    ` ${localTime(found.started_utc)}, ${duration(found.duration_s)}`,
  );
  fill(
    node,
    card(
      `Run ${found.id}${found.label && `: ${found.label}`}`,
      about,
      ...found.findings.map((finding) => h("p", {}, finding)),
      ...remarks({ ...found, warnings: found.excluded ? found.warnings.slice(0, -1) : found.warnings }),
      ...found.corrections.filter((own) => !own.undone_utc).map(({ why }) => h("p", {}, `Corrected: ${why}`)),
      downloads(`runs=${id}`),
      exclusion(h("div"), id, found.excluded),
      revisions([found.id], (isGone) => (isGone ? location.replace("#history") : again())),
    ),
    card("Samples", explorer(found.channels, () => `series?runs=${id}&`, signal, found).node),
    card("Figures", figures),
    found.blocks.length > 0 && card("Results", ...found.blocks.map(block)),
    versions(found, again),
    notebook(found, again),
    card(
      "Events",
      table(
        ["Time, s", "Kind", "Event"],
        found.events.map(({ t, kind, text }) => [t.toFixed(1), kind, text]),
      ),
    ),
  );
  /** @type {Promise<Parameters<typeof figure>[0][]>} */
  const drawing = call(`runs/${id}/figures`, { signal });
  fill(
    figures,
    ...(await drawing.then(
      (drawn) => drawn.map(figure),
      (error) => [`✕ Not drawn: ${explain(error)}.`],
    )),
  );
}
