// Analysing stored runs again, and deleting them.

import { call, explain, order, tell } from "./api.js";
import { button, field, form, h } from "./dom.js";
import { plural } from "./format.js";

/** @import { Rig } from "./types.js" */

/** What each kind of analysis takes beside its window. @type {Record<string, string[]>} */
const OPTIONS = {
  leak: ["baseline", "method"],
  slugs: ["channel", "min_height"],
  spectrum: ["channel", "segment"],
  stats: ["channel"],
};

/** @param {number[]} runs */
function named(runs) {
  return runs.length === 1 ? `run ${runs[0]}` : plural(runs.length, "run");
}

/** @param {number[]} runs @param {() => unknown} done */
function analyser(runs, done) {
  const text = (/** @type {string} */ placeholder) => h("input", { size: 12, placeholder });
  const method = h("select", {}, h("option", { value: "" }, "the plan's, or all together"));
  call("rig").then(
    (/** @type {Rig} */ rig) => method.append(...rig.leak_methods.map((name) => h("option", {}, name))),
    () => {},
  );
  /** @type {[string, string, HTMLInputElement | HTMLSelectElement][]} */
  const inputs = [
    ["window", "Window, or FROM..TO in s", text("the last")],
    ["baseline", "Baseline, or FROM..TO in s", text("baseline")],
    ["method", "Method", method],
    ["channel", "Channel", text("the usual one")],
    ["min_height", "Least height of a slug", text("automatic")],
    ["segment", "Samples in a segment", h("input", { type: "number", min: 8 })],
  ];
  const fields = inputs.map(([, label, input]) => field(label, input));
  const isTaken = (/** @type {string} */ name) => name === "window" || OPTIONS[kind.value].includes(name);
  const arrange = () => {
    for (const [index, [name]] of inputs.entries()) fields[index].hidden = !isTaken(name);
  };
  /** @type {HTMLSelectElement} */
  const kind = h("select", { onchange: arrange }, ...Object.keys(OPTIONS).map((name) => h("option", {}, name)));
  const start = h("button", {}, `Analyse ${named(runs)} again`);
  const analyse = async () => {
    const given = inputs.filter(([name, , input]) => isTaken(name) && input.value.trim() !== "");
    const body = Object.fromEntries(
      given.map(([name, , { value }]) => [name, name === "segment" ? Number(value) : value.trim()]),
    );
    /** @type {string[]} */
    const failures = [];
    start.disabled = true;
    for (const run of runs) {
      await call(`runs/${run}/analyze`, { body: { kind: kind.value, ...body } }).catch((error) =>
        failures.push(`Run ${run}: ${explain(error)}.`),
      );
    }
    start.disabled = false;
    if (failures.length > 0) tell(`${plural(failures.length, "run")} could not be analysed. ${failures[0]}`, false);
    else tell(`The new result is kept with ${named(runs)}.`);
    if (failures.length < runs.length) done();
  };
  arrange();
  return form(analyse, field("Analysis", kind), ...fields, start);
}

/** @param {number[]} runs @param {(areGone: boolean) => unknown} done */
export function revisions(runs, done) {
  const remover = (/** @type {boolean} */ only_sound) => {
    const what = `${only_sound ? "the sound of " : ""}${named(runs)}`;
    const listed = runs.length > 1 ? ` (${runs.slice(0, 30).join(", ")}${runs.length > 30 ? " and more" : ""})` : "";
    return button(`Delete ${what}`, async () => {
      const isSure = confirm(`Delete ${what}${listed}? This cannot be undone.`);
      if (isSure && (await order("delete", `Deleted ${what}.`, { runs, only_sound }))) done(!only_sound);
    });
  };
  return h(
    "details",
    {},
    h("summary", {}, "Analyse again, or delete"),
    analyser(runs, () => done(false)),
    h("div", { class: "row" }, remover(true), remover(false)),
  );
}
