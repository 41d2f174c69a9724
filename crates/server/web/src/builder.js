// A form that writes a plan: set the flows, wait until they are steady, record, and open a leak if one is wanted.

import { field, h } from "./dom.js";

/** @import { Rig } from "./types.js" */

/** As a TOML string, whose escapes are JSON's. @param {string} text */
function quoted(text) {
  return JSON.stringify(text);
}

/** @param {string} name */
function key(name) {
  return /^[\w-]+$/.test(name) ? name : quoted(name);
}

/** A decimal comma is left in its number, for the check to explain. @param {HTMLInputElement} input */
function values(input) {
  return input.value
    .split(/;|,(?!\d)|(?<!\d),/)
    .map((value) => value.trim())
    .filter(Boolean);
}

/** @param {Rig} rig @param {string} rigFile @param {(plan: string, name: string) => void} take */
export function builder(rig, rigFile, take) {
  const text = (/** @type {string} */ value, size = 7) => h("input", { value, size });
  const tick = (/** @type {boolean} */ checked) => h("input", { type: "checkbox", checked });
  const [name, within, steady, wait, length] = [
    text("my plan", 20),
    text("2 %"),
    text("20 s"),
    text("30 s"),
    text("60 s"),
  ];
  const [repeats, shuffled] = [h("input", { type: "number", min: 1, max: 1000, value: 1 }), tick(false)];
  const polled = rig.channels.filter((channel) => !channel.stream).map((channel) => h("option", {}, channel.name));
  const settled = h("select", {}, h("option", { value: "" }, "none"), ...polled);
  const setpoints = rig.setpoints.map((setpoint, index) => ({
    ...setpoint,
    parameter: /^[A-Za-z]\w*$/.test(setpoint.name) ? setpoint.name : `value${index + 1}`,
    isLeak: rig.outputs[setpoint.output].leak,
    input: h("input", { size: 24, placeholder: setpoint.switch ? "on" : setpoint.limits }),
  }));
  const analyses = rig.analyses.map((kind) => ({ kind, input: tick(kind === "stats") }));

  function write() {
    // The reverse of the order for making safe, so that the pump starts before the air.
    const used = setpoints.filter(({ input }) => values(input).length > 0).sort((a, b) => b.output - a.output);
    const [flows, leaks] = [used.filter((own) => !own.isLeak), used.filter((own) => own.isLeak)];
    const swept = used.filter(({ input }) => values(input).length > 1);
    /** @param {typeof used} some @param {string} [all] */
    const set = (some, all) => {
      const pair = (/** @type {(typeof used)[number]} */ own) =>
        `${key(own.name)} = ${quoted(all ?? (swept.includes(own) ? `$${own.parameter}` : values(own.input)[0]))}`;
      return some.length > 0 && `set = { ${some.map(pair).join(", ")} }`;
    };
    const record = (/** @type {string} */ window) => `record = { for = ${quoted(length.value)}, as = "${window}" }`;
    const pause = wait.value.trim() !== "" && `wait = ${quoted(wait.value)}`;
    const band = `within = ${quoted(within.value)}, for = ${quoted(steady.value)}`;
    const steps = [
      ...leaks.map((own) => set([own], own.switch ? "off" : "0 %")),
      set(flows),
      pause,
      settled.value !== "" && `settle = { channel = ${quoted(settled.value)}, ${band}, timeout = "10 min" }`,
      ...(leaks.length > 0 ? [record("baseline"), set(leaks), pause] : []),
      record("test"),
    ];
    const kinds = [
      ...analyses.filter(({ input }) => input.checked).map(({ kind }) => kind),
      leaks.length > 0 && "leak",
    ];
    const sweep = swept.map(({ parameter, input }) => `${parameter} = [${values(input).map(quoted).join(", ")}]`);
    const order = shuffled.checked ? '\norder = "shuffled"\nseed = 1' : "";
    const parts = [
      `name = ${quoted(name.value)}\nrig = ${quoted(rigFile)}`,
      sweep.length > 0 && `[sweep]\n${sweep.join("\n")}`,
      `[schedule]\nrepeats = ${Number(repeats.value)}${order}`,
      ...steps.map((step) => step && `[[step]]\n${step}`),
      ...kinds.map((kind) => kind && `[[analysis]]\nkind = "${kind}"`),
    ];
    take(`${parts.filter(Boolean).join("\n\n")}\n`, name.value);
  }

  const row = (/** @type {HTMLElement[]} */ ...fields) => h("div", { class: "row" }, ...fields);
  const hint = (/** @type {string} */ words) => h("p", { class: "hint" }, words);
  return h(
    "details",
    { class: "builder", oninput: write },
    h("summary", {}, "Build a plan from a form"),
    hint("Each change here replaces the plan's text below."),
    row(field("Name of the plan", name)),
    hint("Give each value with its unit, and put a comma between values. Every combination is run."),
    row(...setpoints.map((own) => field(`Values of ${own.name}`, own.input))),
    setpoints.some((own) => own.isLeak) && hint("A leak valve opens after a baseline has been recorded."),
    row(
      field("Wait after a change", wait),
      field("Steady channel", settled),
      field("Within", within),
      field("Steady for", steady),
    ),
    row(field("Record for", length), field("Repeats", repeats), field("Shuffle", shuffled)),
    row(...analyses.map(({ kind, input }) => field(`Analyse ${kind}`, input))),
  );
}
