// Finds runs by a condition, and plots one of their numbers against another.

import { call, explain } from "./api.js";
import { card, field, fill, form, h } from "./dom.js";
import { drawn, inline, saveLink } from "./figure.js";
import { plural } from "./format.js";
import { runsTable } from "./history.js";
import { revisions } from "./revise.js";
import { scatter } from "./scatter.js";

/** @import { RunRow } from "./types.js" */

/** @param {RunRow[]} runs */
function plot(runs) {
  const names = [...new Set(runs.flatMap((run) => Object.keys(run.numbers)))];
  const figure = h("figure");
  const chooser = (/** @type {string | undefined} */ first) =>
    h("select", { onchange: () => draw() }, ...names.map((name) => h("option", { selected: name === first }, name)));
  const [across, up] = [
    chooser(names.findLast((name) => !name.includes("."))),
    chooser(names.find((name) => name.includes("."))),
  ];
  let latest = 0;
  async function draw() {
    const mine = ++latest;
    const sketch = scatter(runs, across.value, up.value);
    if (!sketch) return fill(figure, "No run that counts has both of these.");
    const image = await drawn(sketch).then(inline, (error) => `✕ Not drawn: ${explain(error)}.`);
    const caption = h("figcaption", {}, "Excluded runs are left out. ", saveLink(sketch, "runs.svg"));
    // A slow answer must not replace the figure of a later choice.
    return mine === latest && fill(figure, image, caption);
  }
  draw();
  return h("div", {}, h("div", { class: "row" }, field("Plot", up), field("Against", across)), figure);
}

/** @param {AbortSignal} signal */
export function searchCard(signal) {
  const condition = h("input", { size: 50, placeholder: "air > 0.01 kg/s and date >= '2027-03-01'" });
  const [sort, falling, found] = [
    h("input", { placeholder: "slugs.frequency" }),
    h("input", { type: "checkbox" }),
    h("div"),
  ];
  const find = async () => {
    const query = new URLSearchParams({
      where: condition.value,
      reverse: `${falling.checked}`,
      ...(sort.value && { sort: sort.value.trim() }),
    });
    try {
      /** @type {{ count: number, runs: RunRow[] }} */
      const { count, runs } = await call(`runs?${query}`, { signal });
      const shown = runs.length < count ? `; the first ${runs.length} are shown and plotted` : "";
      fill(
        found,
        h("p", { role: "status" }, `Found ${plural(count, "run")}${shown}.`),
        count > 0 && plot(runs),
        count > 0 && runsTable(runs, true),
        count > 0 &&
          revisions(
            runs.map((run) => run.id),
            find,
          ),
      );
    } catch (error) {
      fill(found, h("p", { class: "banner bad" }, `✕ Not searched: ${explain(error)}.`));
    }
  };
  const controls = [
    field("Condition", condition),
    field("Sort by", sort),
    field("Highest first", falling),
    h("button", {}, "Find"),
  ];
  const node = card("Find runs", form(find, ...controls), found);
  const search = (/** @type {string} */ text) => {
    condition.value = text;
    find().then(() => node.scrollIntoView());
  };
  return { node, search };
}
