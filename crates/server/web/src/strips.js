// The live charts: each kind of channel against time, and the pressure along the pipe.

import { Chart, SETPOINT } from "./chart.js";
import { button, card, fill, h } from "./dom.js";
import { figures, inUnit, plural, traceIn } from "./format.js";

/** @import { Channel, Live, Rig, Trace } from "./types.js" */

/** A channel's line, and its setpoint's if a control loop holds it. @param {Channel} channel @param {Live} now */
function lines({ name, unit }, now) {
  /** @type {[string, Trace][]} */
  const own = [[name, traceIn(unit, now.traces[name])]];
  if (now.setpoints[name]) own.push([name + SETPOINT, traceIn(unit, now.setpoints[name])]);
  return own;
}

/** Each of the channels' limits once, in their unit. @param {Channel[]} channels */
function limitsOf(channels) {
  const all = channels.flatMap(({ limits, unit }) => limits.map((own) => ({ ...own, level: inUnit(own.level, unit) })));
  return all.filter((own, index) => all.findIndex(({ level }) => level === own.level) === index);
}

/** A chart for each kind of channel. @param {Rig} rig @param {AbortSignal} signal */
export function strips(rig, signal) {
  const charted = rig.channels.filter((channel) => channel.quantity !== "sound");
  const measured = (/** @type {Channel} */ { name, gas, quantity, difference }) =>
    quantity === "formula"
      ? name
      : `${gas ? "gas " : ""}${quantity.replace("_", " ")}${difference ? " difference" : ""}`;
  // A chart has one axis, so a channel with a unit of its own has a chart of its own.
  const kind = (/** @type {Channel} */ channel) => {
    const usual = charted.find((other) => measured(other) === measured(channel))?.unit.symbol;
    return measured(channel) + (usual === channel.unit.symbol ? "" : ` in ${channel.unit.symbol}`);
  };
  const first = (/** @type {Channel} */ channel) => {
    const isFlow = channel.quantity.endsWith("_flow");
    return channel.quantity === "pressure" && !channel.difference
      ? 0
      : isFlow
        ? 1
        : channel.quantity.endsWith("pressure")
          ? 2
          : 3;
  };
  return [...new Set(charted.toSorted((a, b) => first(a) - first(b)).map(kind))].map((name) => {
    const channels = charted.filter((channel) => kind(channel) === name);
    const [limits, y, note] = [limitsOf(channels), channels[0].unit.symbol, h("p", { class: "hint" })];
    const chart = new Chart({ x: "s before now", y, height: 280, limits }, signal);
    const stated = limits.map(({ interlock, level }) => `${interlock} at ${Number(figures(level))} ${y}`).join(", ");
    const show = (/** @type {Live} */ now, /** @type {number} */ seconds) => {
      const slugs = channels.some((channel) => channel.name === now.slugs?.channel) ? now.slugs : null;
      chart.show(
        channels.flatMap((channel) => lines(channel, now)),
        { span: [-seconds, 0], bands: slugs?.spans_s ?? [] },
      );
      const shaded = slugs?.spans_s.length
        ? `Shaded: ${plural(slugs.spans_s.length, "slug")} in ${slugs.channel}. `
        : "";
      fill(note, shaded, stated && `Limits: ${stated}.`);
    };
    return { node: card(name[0].toUpperCase() + name.slice(1), chart.node, note), show };
  });
}

/** @param {Rig} rig @param {AbortSignal} signal */
export function profile(rig, signal) {
  const placed = rig.channels.filter(
    (tap) => tap.quantity === "pressure" && !tap.difference && tap.position_m !== null,
  );
  const taps = placed.toSorted((a, b) => Number(a.position_m) - Number(b.position_m));
  if (taps.length < 2) return [];
  const [unit, along] = [taps[0].unit, (/** @type {number | null} */ at) => inUnit(Number(at), rig.length_unit)];
  const [chart, change] = [unit.symbol, `change, ${unit.symbol}`].map(
    (y) => new Chart({ x: `position, ${rig.length_unit.symbol}`, y, dots: true, height: 170 }, signal),
  );
  /** @type {Live["levels"] | null} */
  let held = null;
  /** @type {Live["levels"]} */
  let levels = {};
  const trace = (/** @type {(name: string) => number} */ pascals, offset = unit.offset) =>
    /** @type {Trace} */ ([
      taps.map((tap) => along(tap.position_m)),
      taps.map((tap) => pascals(tap.name) * unit.scale + offset).map((value) => (Number.isNaN(value) ? null : value)),
    ]);
  const note = h("span", { class: "hint" });
  const show = (/** @type {Live} */ now) => {
    levels = now.levels;
    const recorded = Object.keys(now.baseline).length > 0;
    const before = (/** @type {string} */ name) => (held ?? now.baseline)[name] ?? Number.NaN;
    const present = (/** @type {string} */ name) => levels[name] ?? Number.NaN;
    const span = /** @type {[number, number]} */ ([0, along(rig.length_m ?? taps[taps.length - 1].position_m)]);
    chart.show(
      [
        ["now", trace(present)],
        ["baseline", trace(before)],
      ],
      { span },
    );
    change.node.hidden = !held && !recorded;
    change.show([["now less baseline", trace((name) => present(name) - before(name), 0)]], { span });
    fill(
      note,
      held ? "The baseline was taken by hand." : recorded ? "The baseline is this run's." : "No baseline yet.",
    );
  };
  const take = button("Take the baseline now", () => {
    held = held ? null : levels;
    take.textContent = held ? "Use the run's baseline" : "Take the baseline now";
  });
  return [
    { node: card("Pressure along the pipe", chart.node, change.node, h("div", { class: "row" }, take, note)), show },
  ];
}
