// The live view: the loop, the step, strip charts, the pressure profile, sound, interlocks and the log.

import { call, poll } from "./api.js";
import { badge, card, field, fill, h, refresh, table } from "./dom.js";
import { duration, figures, inUnit, localTime, plural, setting } from "./format.js";
import { outputControls } from "./manual.js";
import { panels } from "./panels.js";
import { recordCard } from "./record.js";
import { schematic } from "./schematic.js";
import { followStatus } from "./shell.js";
import { soundCard } from "./sound.js";
import { profile, strips } from "./strips.js";

/** @import { Channel, Live, Rig, RunRow, Status } from "./types.js" */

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

/** @param {HTMLElement} node @param {Rig} rig @param {Status} status @param {Live} now @param {RunRow} [run] */
function drawLoop(node, rig, status, now, run) {
  const sensors = rig.channels.map((channel) => reading(channel, status, now));
  const outputs = rig.outputs.map(({ name, position_m }, index) => ({
    name,
    at: position_m ?? 0,
    text: `set ${setting(now.outputs[index]) ?? "–"}`,
    faulty: false,
    output: index,
  }));
  const leaks = (run?.leaks ?? []).map(({ position_m: at, flow_fraction: size, interval_m }) => {
    const place =
      at === null
        ? ", at a place that is not known"
        : ` at ${inUnit(at, rig.length_unit).toFixed(1)} ${rig.length_unit.symbol}`;
    return {
      at,
      interval_m,
      text: `▲ Run ${run?.id}: LEAK${size === null ? "" : ` of ${figures(100 * size, 2)} %`}${place}`,
    };
  });
  const chip = (/** @type {(typeof sensors)[number]} */ { name, text, faulty }) =>
    h("li", { class: faulty ? "faulty" : "" }, `${name} `, h("strong", {}, text));
  fill(
    node,
    ...leaks.map(({ text }) => h("p", { class: "banner bad" }, text)),
    schematic(
      rig,
      sensors.filter((label) => label.at >= 0),
      outputs,
      leaks,
      node.clientWidth,
    ),
    h("ul", { class: "chips" }, ...sensors.filter((label) => Number.isNaN(label.at)).map(chip)),
  );
}

/** @param {Status} status @param {Live} now */
function doing({ job, step, slugs, leak_watch, queue, remaining_s, trip }, now) {
  const [least, most] = now.step?.left_s ?? [0, 0];
  const left = most > least ? `at least ${duration(least)}, and it gives up in ${duration(most)}` : duration(least);
  /** @type {[string, string | null | false][]} */
  const facts = [
    ["Job", job ? `${job.name}${job.point ? `, point ${job.point} of ${job.points}` : ""}` : "none"],
    ["By hand", !job && !trip && "Press Set beside a pump or a valve in the drawing."],
    ["Point", job?.label ?? null],
    ["Step", step],
    ["Waits for", job && (now.step?.waits_for ?? null)],
    ["Step left", job && most > 0 && left],
    ["Job left", job && `at least ${duration(job.remaining_s)}`],
    ["Slugs", slugs && `${slugs.count} in this record, ${figures(slugs.frequency_hz, 2)} Hz`],
    ["Leak watch", leak_watch?.text ?? null],
    [
      "Queue",
      queue.length > 0 && `${plural(queue.length, "job")}; all done in ${duration(remaining_s)} at the soonest`,
    ],
  ];
  return facts.flatMap(([name, fact]) => (fact ? [h("dt", {}, name), h("dd", {}, fact)] : []));
}

/** @param {RunRow[]} runs */
function results(runs) {
  const line = (/** @type {RunRow} */ { id, label, status, findings }) =>
    h(
      "li",
      {},
      h("a", { href: `#run/${id}` }, `Run ${id}`),
      ` ${label}`,
      h("small", {}, status === "completed" ? findings.join("; ") : `✕ ${status}`),
    );
  return runs.length ? runs.map(line) : [h("li", { class: "hint" }, "No run has ended since the daemon started.")];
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
  const [byHand, record, found] = [outputControls(rig), recordCard(), h("ul", { class: "results", tabindex: 0 })];
  const cards = [...charts.slice(0, 4), ...profiles, ...sounds, ...charts.slice(4)].map((part) => part.node);
  fill(
    node,
    h("section", { class: "card loop", "aria-label": "The loop" }, loop, byHand.node),
    h("div", { class: "grid" }, h("div", {}, card("Now", facts), record.node, card("Results so far", found)), ...cards),
    card("Interlocks", interlocks),
    card("Charts", field("Charts show the last", span), panels(cards)),
    card("Events", log),
  );

  /** @type {RunRow[]} */
  let stored = [];
  poll(
    () => "runs?last=7&reverse=true",
    signal,
    (/** @type {{ runs: RunRow[] } | null} */ reply) => {
      stored = reply?.runs.filter((run) => run.status !== "running") ?? stored;
    },
    1500,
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
      if (!now || !status) return byHand.show(loop, null, null);
      const runs = stored.slice(0, status.runs_total);
      record.show(status);
      refresh(found, runs, () => results(runs));
      // A run that is still being analysed must not hide the leak that the one before it found.
      drawLoop(
        loop,
        rig,
        status,
        now,
        runs.find((run) => run.findings.length > 0),
      );
      byHand.show(loop, status, now);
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
