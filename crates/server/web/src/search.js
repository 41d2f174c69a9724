// Finds runs by a condition, and plots one of their numbers against another.

import { call, explain } from "./api.js";
import { card, field, fill, form, h } from "./dom.js";
import { plural } from "./format.js";
import { runsTable } from "./history.js";
import { paper } from "./paper.js";
import { revisions } from "./revise.js";

/** @import { RunRow } from "./types.js" */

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
        count > 0 && paper(runs),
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
