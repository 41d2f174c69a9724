// A uPlot chart that fits its box, and whose lines need not share their times.

import { h } from "./dom.js";
import { figures, localTime } from "./format.js";

/** @import { Trace } from "./types.js" */

/** Okabe and Ito's colours, which stay apart for colour-blind readers. */
export const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];

/**
 * @typedef {object} Look
 * @property {string} x The axes' labels.
 * @property {string} y
 * @property {number} [height]
 * @property {boolean} [logX]
 * @property {boolean} [clock] Whether x is in seconds since 1970, and is shown as a date and a time.
 * @property {{ interlock: string, level: number }[]} [limits] Each is drawn once the lines come near it.
 * @property {boolean} [dots] Whether every point is marked, and lines after the first are dashed.
 * @property {(from: number, to: number) => void} [onZoom] Called when a stretch is dragged over.
 */

/** To the minute. @param {number} seconds */
function moment(seconds) {
  return localTime(new Date(1e3 * seconds).toISOString()).slice(0, 16);
}

/** A line with this ending is dashed, in the colour of the line before it. */
export const SETPOINT = " setpoint";

export class Chart {
  /** @type {import("uplot") | null} */
  #plot = null;
  #names = "";
  /** @type {[number, number][]} */
  #bands = [];
  /** @type {[number, number] | null} */
  #span = null;

  /** @param {Look} look @param {AbortSignal} signal */
  constructor(look, signal) {
    this.look = look;
    this.node = h("div", { class: "chart", role: "img", "aria-label": `${look.y || "Values"} against ${look.x}` });
    const sizer = new ResizeObserver(() => this.#plot?.setSize(this.#size()));
    sizer.observe(this.node);
    signal.addEventListener("abort", () => {
      sizer.disconnect();
      this.#plot?.destroy();
    });
  }

  #size() {
    return {
      width: Math.max(this.node.clientWidth, 200),
      height: this.node.closest(".large") ? 480 : (this.look.height ?? 200),
    };
  }

  /** @param {[string, Trace][]} lines @param {{ span?: [number, number], bands?: [number, number][] }} marks */
  show(lines, { span, bands = [] } = {}) {
    [this.#span, this.#bands] = [span ?? null, bands];
    const names = lines.map(([name]) => name);
    if (!this.#plot || this.#names !== JSON.stringify([names, this.look.y])) {
      this.#plot?.destroy();
      this.#names = JSON.stringify([names, this.look.y]);
      this.#plot = new uPlot(this.#options(names), [[], ...names.map(() => [])], this.node);
    }
    this.#plot.setData(lines.length ? uPlot.join(lines.map(([, trace]) => trace)) : [[]]);
  }

  /** @param {string[]} names @returns {import("uplot").Options} */
  #options(names) {
    const { x, y, logX, clock, dots, onZoom } = this.look;
    const value = (/** @type {unknown} */ _, /** @type {number | null} */ at) => (at == null ? "" : figures(at, 6));
    const values = (/** @type {unknown} */ _, /** @type {(number | null)[]} */ ticks) =>
      ticks.map((tick) => (tick === null ? "" : String(Number(tick.toPrecision(12)))));
    const axis = { values, labelSize: 18, labelFont: "12px system-ui, sans-serif" };
    const zoom = (/** @type {import("uplot")} */ plot) => {
      const { left, width } = plot.select;
      if (width > 3) onZoom?.(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
      plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
    };
    /** A logarithmic axis counts its ticks from its start. @type {import("uplot").Range.Function} */
    const range = (_, low, high) => this.#span ?? [logX ? 10 ** Math.floor(Math.log10(low)) : low, high];
    const times = (/** @type {unknown} */ _, /** @type {number[]} */ ticks) => ticks.map((at) => moment(at).slice(5));
    const colour = (/** @type {number} */ index) =>
      COLOURS[(names.slice(0, index + 1).filter((name) => !name.endsWith(SETPOINT)).length - 1) % COLOURS.length];
    return {
      ...this.#size(),
      scales: {
        x: { time: Boolean(clock), distr: logX ? 3 : 1, range },
        y: { range: (_, low, high) => this.#levels(low, high) },
      },
      axes: [
        { ...axis, label: x, size: 28, space: onZoom ? 100 : 50, ...(clock && { values: times }) },
        { ...axis, label: y, size: 62, space: 24 },
      ],
      cursor: { y: false, drag: { x: Boolean(onZoom), setScale: false } },
      series: [
        { label: x, value: clock ? (_, at) => (at == null ? "" : moment(at)) : value },
        ...names.map((label, index) => ({
          label,
          value,
          stroke: colour(index),
          width: 1.25,
          dash: label.endsWith(SETPOINT) || (dots && index > 0) || index >= COLOURS.length ? [6, 4] : [],
          points: dots ? { show: true, size: 7 } : {},
        })),
      ],
      hooks: { setSelect: [zoom], drawClear: [(plot) => this.#shade(plot)], draw: [(plot) => this.#rule(plot)] },
    };
  }

  /** @param {number} low @param {number} high @returns {import("uplot").Range.MinMax} */
  #levels(low, high) {
    // uPlot would give a flow that is off an axis up to 100.
    if (!low && !high) return [0, 1];
    const reach = Math.max(high - low, 0.25 * Math.max(Math.abs(low), Math.abs(high)));
    const limits = (this.look.limits ?? []).map(({ level }) => level);
    const near = limits.filter((level) => level > low - reach && level < high + reach);
    // A steady reading must not look like a wild one, so a live axis spans at least 2 % of it.
    const spare = this.look.limits ? Math.max(0.01 * Math.abs(high) - (high - low) / 2, 0) : 0;
    return uPlot.rangeNum(Math.min(low - spare, ...near), Math.max(high + spare, ...near), 0.1, true);
  }

  /** @param {import("uplot")} plot */
  #rule({ ctx, bbox, valToPos }) {
    ctx.save();
    [ctx.strokeStyle, ctx.fillStyle, ctx.textAlign, ctx.textBaseline] = ["#b3141c", "#b3141c", "left", "top"];
    [ctx.font, ctx.lineWidth] = [`${11 * devicePixelRatio}px system-ui, sans-serif`, devicePixelRatio];
    for (const { interlock, level } of this.look.limits ?? []) {
      const y = valToPos(level, "y", true);
      if (!(y >= bbox.top && y <= bbox.top + bbox.height)) continue;
      ctx.strokeRect(bbox.left, y, bbox.width, 0);
      ctx.fillText(interlock, bbox.left + 4, y + 2);
    }
    ctx.restore();
  }

  /** @param {import("uplot")} plot */
  #shade(plot) {
    const { left, top, width, height } = plot.bbox;
    plot.ctx.save();
    plot.ctx.fillStyle = "#fdf0d9";
    for (const band of this.#bands) {
      const [from, to] = band.map((at) => Math.min(Math.max(plot.valToPos(at, "x", true), left), left + width));
      plot.ctx.fillRect(from, top, to - from, height);
    }
    plot.ctx.restore();
  }
}
