// Stored samples at any zoom. The daemon sends each pixel's lowest and highest, so no spike is lost.

import { call, explain } from "./api.js";
import { Chart } from "./chart.js";
import { button, fill, h } from "./dom.js";
import { axisLabel, saveLink } from "./figure.js";
import { plural, traceIn } from "./format.js";

/** @import { Series, Stored, Trace } from "./types.js" */
/** @typedef {{ channel: Stored, series: Series }} Loaded */

/** Channels with one unit share an axis. @param {Loaded[]} loaded */
function panels(loaded) {
  const kind = (/** @type {Loaded} */ { channel }) => channel.unit.symbol || `${channel.name} alone`;
  return [...new Set(loaded.map(kind))].map((own) => {
    const same = loaded.filter((other) => kind(other) === own);
    const lines = same.flatMap(({ channel, series }) =>
      series.traces.map(({ name, points }) => {
        const [x, y] = traceIn(channel.unit, points);
        return { name: series.traces.length > 1 ? `${channel.name}, ${name}` : channel.name, x, y };
      }),
    );
    const names = same.length > 3 ? plural(same.length, "channel") : same.map(({ channel }) => channel.name).join(", ");
    return { label: axisLabel(names, same[0].channel.unit.symbol), lines };
  });
}

/** @param {Loaded[]} loaded @param {boolean} isTrend */
function describe(loaded, isTrend) {
  const traces = loaded.flatMap(({ series }) => series.traces);
  const samples = traces.reduce((sum, trace) => sum + trace.samples, 0);
  const drawn = traces.reduce((sum, trace) => sum + trace.points[1].filter((value) => value !== null).length, 0);
  const how = drawn < samples ? "drawn as each column's lowest and highest" : "every one drawn";
  const what = isTrend ? "Each minute's lowest, mean and highest reading." : `${samples} good samples, ${how}.`;
  return `${what} Drag across a chart to zoom. ${loaded[0].series.windows_s.length ? "Recorded windows are shaded. " : ""}`;
}

/**
 * @param {Stored[]} channels @param {() => string} route It ends where a query's next key may follow.
 * @param {AbortSignal} signal @param {{ simulated?: boolean, isTrend?: boolean }} kind
 */
export function explorer(channels, route, signal, { simulated = false, isTrend = false } = {}) {
  const ticks = channels.map(({ name }, index) =>
    h("input", { type: "checkbox", checked: index === 0, "aria-label": `Plot ${name}`, onchange: () => load() }),
  );
  const [holder, note] = [h("div"), h("p", { class: "hint", "aria-live": "polite" })];
  /** @type {Chart[]} */
  const charts = [];
  /** @type {[number, number]} */
  let whole = [0, 1];
  /** @type {[number, number] | null} */
  let view = null;
  let loading = new AbortController();

  /** @param {Loaded[]} loaded */
  function draw(loaded) {
    const [drawn, { span_s, windows_s }] = [panels(loaded), loaded[0].series];
    const x = isTrend ? "time" : "time [s]";
    whole = span_s;
    while (charts.length < drawn.length)
      charts.push(new Chart({ x, y: "", height: 260, clock: isTrend, onZoom: (from, to) => go([from, to]) }, signal));
    fill(holder, ...charts.slice(0, drawn.length).map((chart) => chart.node));
    drawn.forEach(({ label, lines }, index) => {
      charts[index].look.y = label;
      const traces = lines.map((line) => /** @type {[string, Trace]} */ ([line.name, [line.x, line.y]]));
      charts[index].show(traces, { span: view ?? whole, bands: windows_s });
    });
    const title = simulated ? "Samples (simulated)" : "Samples";
    const link = !isTrend && saveLink({ title, across: x, panels: drawn }, "samples.svg");
    fill(note, describe(loaded, isTrend), link);
  }

  async function load() {
    const chosen = channels.filter((_, index) => ticks[index].checked);
    loading.abort();
    loading = new AbortController();
    if (chosen.length === 0) {
      fill(holder);
      fill(note, channels.length ? "Tick the channels to plot." : "Nothing was recorded.");
      return;
    }
    const [mine, zoom] = [AbortSignal.any([signal, loading.signal]), view && { from: `${view[0]}`, to: `${view[1]}` }];
    fill(note, "Loading…");
    try {
      // One at a time, so that the emergency stop always finds a connection free.
      const loaded = [];
      for (const channel of chosen) {
        const query = new URLSearchParams({ channel: channel.name, ...zoom });
        loaded.push({ channel, series: /** @type {Series} */ (await call(route() + query, { signal: mine })) });
      }
      draw(loaded);
    } catch (error) {
      if (!mine.aborted) fill(note, `✕ Not shown: ${explain(error)}.`);
    }
  }

  /** @param {[number, number] | null} span */
  function go(span) {
    const width = span ? Math.max(span[1] - span[0], isTrend ? 300 : 1e-5) : Number.POSITIVE_INFINITY;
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
  const choices = h(
    "div",
    { class: "row ticks" },
    ...ticks.map((tick, index) => h("label", {}, tick, channels[index].name)),
  );
  return { node: h("div", {}, choices, h("div", { class: "row" }, ...moves), holder, note), reset: () => go(null) };
}
