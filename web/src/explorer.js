// Stored samples at any zoom. The daemon sends each pixel's lowest and highest, so no spike is lost.

import { call, explain } from "./api.js";
import { Chart } from "./chart.js";
import { button, field, fill, h } from "./dom.js";
import { inUnit } from "./format.js";

/** @import { Series, Stored, Trace } from "./types.js" */

/** @param {Stored[]} channels @param {() => string} source @param {string} x @param {AbortSignal} signal */
export function explorer(channels, source, x, signal) {
  const chooser = h("select", { onchange: () => load() }, ...channels.map(({ name }) => h("option", {}, name)));
  const note = h("p", { class: "hint", "aria-live": "polite" });
  const chart = new Chart({ x, y: "", height: 300, onZoom: (from, to) => go([from, to]) }, signal);
  /** @type {[number, number]} */
  let whole = [0, 1];
  /** @type {[number, number] | null} */
  let view = null;
  let loading = new AbortController();

  async function load() {
    const channel = channels[chooser.selectedIndex];
    if (!channel) return fill(note, "Nothing was recorded.");
    loading.abort();
    loading = new AbortController();
    const mine = AbortSignal.any([signal, loading.signal]);
    const query = new URLSearchParams({
      channel: channel.name,
      ...(view && { from: `${view[0]}`, to: `${view[1]}` }),
    });
    fill(note, "Loading…");
    try {
      /** @type {Series} */
      const { span_s, traces, windows_s } = await call(`series?${source()}&${query}`, { signal: mine });
      whole = span_s;
      chart.look.y = channel.unit.symbol ? `${channel.name}, ${channel.unit.symbol}` : channel.name;
      const line = (/** @type {Series["traces"][number]} */ { name, points: [times, values] }) =>
        /** @type {[string, Trace]} */ ([
          name,
          [times, values.map((value) => (value === null ? null : inUnit(value, channel.unit)))],
        ]);
      chart.show(traces.map(line), { span: view ?? whole, bands: windows_s });
      const samples = traces.reduce((sum, trace) => sum + trace.samples, 0);
      const drawn = traces.reduce((sum, trace) => sum + trace.points[1].filter((value) => value !== null).length, 0);
      const how = drawn < samples ? "drawn as each column's lowest and highest" : "every one drawn";
      fill(
        note,
        `${samples} good samples, ${how}. Drag across the chart to zoom.${windows_s.length ? " Recorded windows are shaded." : ""}`,
      );
    } catch (error) {
      if (!mine.aborted) fill(note, `✕ Not shown: ${explain(error)}.`);
    }
  }

  /** @param {[number, number] | null} span */
  function go(span) {
    const width = span ? Math.max(span[1] - span[0], 1e-5) : Number.POSITIVE_INFINITY;
    const from = Math.min(Math.max(span?.[0] ?? 0, whole[0]), whole[1] - width);
    view = width >= whole[1] - whole[0] ? null : [from, from + width];
    load();
  }

  /** @param {string} text @param {number} shift @param {number} times */
  const mover = (text, shift, times) =>
    button(text, () => {
      const [from, to] = view ?? whole;
      const middle = (from + to) / 2 + shift * (to - from);
      go([middle - (times * (to - from)) / 2, middle + (times * (to - from)) / 2]);
    });
  const moves = [
    mover("Zoom in", 0, 0.25),
    mover("Zoom out", 0, 4),
    mover("Earlier", -0.4, 1),
    mover("Later", 0.4, 1),
    button("All", () => go(null)),
  ];
  load();
  return {
    node: h("div", {}, h("div", { class: "row" }, field("Channel", chooser), ...moves), chart.node, note),
    reset: () => go(null),
  };
}
