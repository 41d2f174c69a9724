// The live view: the loop, the step, strip charts, the pressure profile, sound, interlocks and the log.

import { call, poll } from "./api.js";
import { Chart } from "./chart.js";
import { badge, button, card, field, fill, h, refresh, table } from "./dom.js";
import { duration, figures, inUnit, localTime, plural } from "./format.js";
import { schematic } from "./schematic.js";
import { followStatus } from "./shell.js";
import { soundCard } from "./sound.js";

/** @import { Channel, Live, Rig, Status, Trace } from "./types.js" */

/** @param {Channel} channel @param {Status} status @param {Live} now */
function reading(channel, status, now) {
  const polled = status.readings.find((known) => known.channel === channel.name);
  const value = channel.stream ? now.levels[channel.name] : polled?.value;
  const quality = channel.stream ? (value == null ? "stale" : "good") : (polled?.quality ?? "no reading");
  const faulty = value == null || quality !== "good";
  const unit = channel.quantity === "sound" ? `${channel.unit.symbol} rms` : channel.unit.symbol;
  const text = faulty ? `▲ ${quality}` : `${figures(inUnit(value, channel.unit))} ${unit}`;
  return { name: channel.name, at: channel.position_m ?? Number.NaN, text, faulty };
}

/** @param {HTMLElement} node @param {Rig} rig @param {Status} status @param {Live} now */
function drawLoop(node, rig, status, now) {
  const sensors = rig.channels.map((channel) => reading(channel, status, now));
  const outputs = rig.outputs.map(({ name, position_m }, index) => ({
    name,
    at: position_m ?? 0,
    text: `set ${now.outputs[index]?.replace(/^[\d.]{6,}(?= |$)/, (number) => figures(Number(number))) ?? "–"}`,
    faulty: false,
  }));
  const chip = (/** @type {(typeof sensors)[number]} */ { name, text, faulty }) =>
    h("li", { class: faulty ? "faulty" : "" }, `${name} `, h("strong", {}, text));
  fill(
    node,
    schematic(
      rig,
      sensors.filter((label) => label.at >= 0),
      outputs,
      node.clientWidth,
    ),
    h("ul", { class: "chips" }, ...sensors.filter((label) => Number.isNaN(label.at)).map(chip)),
  );
}

/** @param {Status} status @param {Live} now */
function doing({ job, step, slugs, queue, remaining_s }, now) {
  const [least, most] = now.step?.left_s ?? [0, 0];
  const left = most > least ? `at least ${duration(least)}, and it gives up in ${duration(most)}` : duration(least);
  /** @type {[string, string | null | false][]} */
  const facts = [
    ["Job", job ? `${job.name}${job.point ? `, point ${job.point} of ${job.points}` : ""}` : "none"],
    ["Step", step],
    ["Waits for", job && (now.step?.waits_for ?? null)],
    ["Step left", job && most > 0 && left],
    ["Job left", job && `at least ${duration(job.remaining_s)}`],
    ["Slugs", slugs && `${slugs.count} in this record, ${figures(slugs.frequency_hz, 2)} Hz`],
    [
      "Queue",
      queue.length > 0 && `${plural(queue.length, "job")}; all done in ${duration(remaining_s)} at the soonest`,
    ],
  ];
  return facts.flatMap(([name, fact]) => (fact ? [h("dt", {}, name), h("dd", {}, fact)] : []));
}

/** @param {Channel} channel @param {Trace} trace @returns {[string, Trace]} */
function line(channel, [times, values] = [[], []]) {
  return [channel.name, [times, values.map((value) => (value === null ? null : inUnit(value, channel.unit)))]];
}

/** A chart for each kind of channel. @param {Rig} rig @param {AbortSignal} signal */
function strips(rig, signal) {
  const kind = (/** @type {Channel} */ { gas, quantity, difference }) =>
    `${gas ? "gas " : ""}${quantity.replace("_", " ")}${difference ? " difference" : ""}`;
  const charted = rig.channels.filter((channel) => channel.quantity !== "sound");
  const first = (/** @type {Channel} */ channel) => (channel.quantity === "pressure" ? 0 : 1);
  return [...new Set(charted.toSorted((a, b) => first(a) - first(b)).map(kind))].map((name) => {
    const channels = charted.filter((channel) => kind(channel) === name);
    const [chart, note] = [
      new Chart({ x: "s before now", y: channels[0].unit.symbol, height: 170 }, signal),
      h("p", { class: "hint" }),
    ];
    const show = (/** @type {Live} */ now, /** @type {number} */ seconds) => {
      const slugs = channels.some((channel) => channel.name === now.slugs?.channel) ? now.slugs : null;
      chart.show(
        channels.map((channel) => line(channel, now.traces[channel.name])),
        { span: [-seconds, 0], bands: slugs?.spans_s ?? [] },
      );
      fill(note, slugs?.spans_s.length ? `Shaded: ${plural(slugs.spans_s.length, "slug")} in ${slugs.channel}.` : "");
    };
    return { node: card(name[0].toUpperCase() + name.slice(1), chart.node, note), show };
  });
}

/** @param {Rig} rig @param {AbortSignal} signal */
function profile(rig, signal) {
  const placed = rig.channels.filter(
    (tap) => tap.quantity === "pressure" && !tap.difference && tap.position_m !== null,
  );
  const taps = placed.toSorted((a, b) => Number(a.position_m) - Number(b.position_m));
  const [chart, change] = ["kPa", "change, kPa"].map(
    (y) => new Chart({ x: "position, m", y, dots: true, height: 170 }, signal),
  );
  /** @type {Live["levels"] | null} */
  let held = null;
  /** @type {Live["levels"]} */
  let levels = {};
  const trace = (/** @type {(name: string) => number} */ pascals) =>
    /** @type {Trace} */ ([
      taps.map((tap) => Number(tap.position_m)),
      taps.map((tap) => pascals(tap.name) / 1e3).map((value) => (Number.isNaN(value) ? null : value)),
    ]);
  const note = h("span", { class: "hint" });
  const show = (/** @type {Live} */ now) => {
    levels = now.levels;
    const recorded = Object.keys(now.baseline).length > 0;
    const before = (/** @type {string} */ name) => (held ?? now.baseline)[name] ?? Number.NaN;
    const present = (/** @type {string} */ name) => levels[name] ?? Number.NaN;
    const span = /** @type {[number, number]} */ ([0, rig.length_m ?? Number(taps.at(-1)?.position_m)]);
    chart.show(
      [
        ["now", trace(present)],
        ["baseline", trace(before)],
      ],
      { span },
    );
    change.node.hidden = !held && !recorded;
    change.show([["now less baseline", trace((name) => present(name) - before(name))]], { span });
    fill(
      note,
      held ? "The baseline was taken by hand." : recorded ? "The baseline is this run's." : "No baseline yet.",
    );
  };
  const take = button("Take the baseline now", () => {
    held = held ? null : levels;
    take.textContent = held ? "Use the run's baseline" : "Take the baseline now";
  });
  return taps.length < 2
    ? []
    : [
        {
          node: card("Pressure along the pipe", chart.node, change.node, h("div", { class: "row" }, take, note)),
          show,
        },
      ];
}

/** @type {import("./types.js").View} */
export async function live(node, signal) {
  /** @type {Rig} */
  const rig = await call("rig", { signal });
  const [loop, facts, interlocks, log] = [
    h("div", { class: "scroll" }),
    h("dl"),
    h("div"),
    h("div", { class: "log", tabindex: 0 }),
  ];
  const span = h(
    "select",
    {},
    ...[30, 60, 120, 300].map((seconds) =>
      h("option", { value: seconds, selected: seconds === 60 }, duration(seconds)),
    ),
  );
  const [charts, profiles] = [strips(rig, signal), profile(rig, signal)];
  const sounds = rig.channels
    .filter((channel) => channel.quantity === "sound")
    .map(({ name }) => ({ name, ...soundCard(name, signal) }));
  const nodes = (/** @type {{ node: Node }[]} */ parts) => parts.map((part) => part.node);
  fill(
    node,
    card("The loop", loop),
    h(
      "div",
      { class: "grid" },
      card("Now", facts, field("Charts show the last", span)),
      ...nodes(charts.slice(0, 2)),
      ...nodes(profiles),
      ...nodes(sounds),
      card("Interlocks", interlocks),
      ...nodes(charts.slice(2)),
    ),
    card("Events", log),
  );

  /** @type {Status | null} */
  let status = null;
  followStatus(signal, (latest) => {
    status = latest;
  });
  poll(
    () => `live?seconds=${span.value}`,
    signal,
    (/** @type {Live | null} */ now) => {
      node.classList.toggle("old", !now);
      if (!now || !status) return;
      drawLoop(loop, rig, status, now);
      fill(facts, ...doing(status, now));
      for (const part of [...charts, ...profiles]) part.show(now, Number(span.value));
      for (const sound of now.sounds)
        sounds.find(({ name }) => name === sound.channel)?.show(sound, Number(span.value));
      const state = (/** @type {string} */ words = "no reading") =>
        badge(words === "clear" ? "good" : words === "tripped" ? "bad" : "warn", words);
      const rows = () =>
        rig.interlocks.map(({ name, watches, action }, index) => [
          state(now.interlocks[index]),
          h("span", {}, name, h("small", {}, `${action} if ${watches}`)),
        ]);
      refresh(interlocks, now.interlocks, () => [
        rig.interlocks.length ? table(["State", "Interlock"], rows()) : "This rig has none.",
      ]);
      const entry = (/** @type {Live["log"][number]} */ { utc, kind, text }) => [
        localTime(utc).slice(11),
        ["trip", "warning", "leak"].includes(kind) ? badge("warn", kind) : kind,
        text,
      ];
      refresh(log, now.log, () => [table(["Time", "Kind", "Event"], now.log.toReversed().map(entry))]);
    },
  );
}
