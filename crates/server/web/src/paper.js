// The figure and the table of some runs, as `flowloop plot` and `flowloop table` make them.

import { call, explain } from "./api.js";
import { field, fill, h } from "./dom.js";
import { inline } from "./figure.js";

/** @import { Plotted, RunRow } from "./types.js" */

/** @param {string} route @param {URLSearchParams} query @param {string[][]} formats Each with its name and its file's. */
function downloads(route, query, formats) {
  return formats.flatMap(([format, name, file]) => [
    " ",
    h("a", { href: `/api/${route}?${query}&format=${format}`, download: file }, name),
  ]);
}

/** @param {RunRow[]} runs */
export function paper(runs) {
  const names = [...new Set(runs.flatMap((run) => Object.keys(run.numbers)))];
  const parameters = Object.keys(runs[0].parameters).filter((name) => names.includes(name));
  const figure = h("figure");
  const chooser = (/** @type {string | undefined} */ first) =>
    h("select", { onchange: () => draw() }, ...names.map((name) => h("option", { selected: name === first }, name)));
  const across = chooser(parameters.at(-1) ?? "run");
  const up = chooser(names.find((name) => name.includes(".")));
  const curve = h("select", { onchange: () => draw() });
  const [logX, logY] = [0, 1].map(() => h("input", { type: "checkbox", onchange: () => draw() }));
  const ids = runs.map((run) => run.id).join(",");
  let latest = 0;
  let drawnFor = "";
  async function draw() {
    const mine = ++latest;
    if (drawnFor !== up.value) fill(curve, h("option", { value: "" }, "none"));
    const logs = { log_x: `${logX.checked}`, log_y: `${logY.checked}` };
    const query = new URLSearchParams({ runs: ids, x: across.value, y: up.value, curve: curve.value, ...logs });
    /** @type {Plotted | string} */
    const found = await call(`plot?${query}`).catch((error) => `✕ Not drawn: ${explain(error)}.`);
    // A slow answer must not replace the figure of a later choice.
    if (mine !== latest) return;
    if (typeof found === "string") return void fill(figure, found);
    if (drawnFor !== up.value) curve.append(...found.curves.map(([value, name]) => h("option", { value }, name)));
    drawnFor = up.value;
    const columns = new URLSearchParams({ runs: ids, columns: [...new Set([across.value, up.value])].join(",") });
    const images = ["svg", "pdf", "png"].map((format) => [format, format.toUpperCase(), `figure.${format}`]);
    const tables = [
      ["csv", "CSV", "table.csv"],
      ["xlsx", "Excel", "table.xlsx"],
      ["docx", "Word", "table.docx"],
      ["latex", "LaTeX", "table.tex"],
    ];
    fill(
      figure,
      inline(found.svg),
      h("figcaption", {}, `${found.caption} Excluded runs are left out.`),
      h(
        "p",
        {},
        "Save the figure as",
        ...downloads("plot", query, images),
        ", or its table as",
        ...downloads("table", columns, tables),
        ".",
      ),
    );
  }
  draw();
  const choices = [
    field("Plot", up),
    field("Against", across),
    field("Correlation", curve),
    field("Log x", logX),
    field("Log y", logY),
  ];
  return h("div", {}, h("div", { class: "row" }, ...choices), figure);
}
