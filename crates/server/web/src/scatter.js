// One number of each run against another.

import { axisLabel } from "./figure.js";
import { inUnit } from "./format.js";

/** @import { RunRow } from "./types.js" */

/** Each campaign has a colour. Gives null if no run has both numbers. @param {RunRow[]} all @param {string} across @param {string} up */
export function scatter(all, across, up) {
  const runs = all.filter((run) => run.numbers[across] && run.numbers[up] && run.excluded === null);
  if (runs.length === 0) return null;
  const unit = (/** @type {string} */ name) => runs[0].numbers[name].unit;
  const line = (/** @type {number} */ campaign) => {
    const own = runs.filter((run) => run.campaign === campaign);
    const [x, y] = [across, up].map((name) => own.map((run) => inUnit(run.numbers[name].si, unit(name))));
    const name = `${own[0].plan}, campaign ${campaign}${own[0].simulated ? " (simulated)" : ""}`;
    return { name, x, y, titles: own.map((run) => `Run ${run.id}: ${run.label}`) };
  };
  const lines = [...new Set(runs.map((run) => run.campaign))].map(line);
  const panels = [{ label: axisLabel(up, unit(up).symbol), lines }];
  return { title: `${up} against ${across}`, across: axisLabel(across, unit(across).symbol), panels };
}
