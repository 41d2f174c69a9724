// The loop, drawn from the rig file, with each reading and output where it stands.

import { svg } from "./dom.js";
import { inUnit } from "./format.js";

/** @import { Rig } from "./types.js" */
/** @typedef {{ name: string, at: number, text: string, faulty: boolean, output?: number }} Label */

const LINE = 16;
const BUTTON = 38;
/** The pipe's highest point is drawn so far above its lowest. */
const RISE = 56;

/** How far a place is drawn above the pipe's lowest point. @param {Rig} rig @param {number} at */
function lift({ elevation_m: points }, at) {
  const heights = points.map(([, height]) => height);
  const [lowest, range] = [Math.min(...heights), Math.max(...heights) - Math.min(...heights)];
  if (!(range > 0)) return 0;
  const next = points.findIndex(([place]) => place > at);
  const [[from, low], [to, high]] =
    next < 0 ? [points[points.length - 1], [at, 0]] : [points[Math.max(next - 1, 0)], points[next]];
  const height = next > 0 ? low + ((high - low) * (at - from)) / (to - from) : low;
  return (RISE * (height - lowest)) / range;
}

/** Labels that share a place. @param {Label[]} labels */
function stations(labels) {
  const places = [...new Set(labels.map((label) => label.at))].sort((a, b) => a - b);
  return places.map((at) => ({ at, labels: labels.filter((label) => label.at === at) }));
}

/**
 * Where boxes of these sizes start along a line: each as near its place as the others allow.
 * @param {number[]} places @param {number[]} sizes @param {number} end
 */
function spread(places, sizes, end) {
  const starts = places.map((place, index) => place - sizes[index] / 2);
  for (let index = 0, free = 2; index < starts.length; free = starts[index] + sizes[index++] + 6) {
    starts[index] = Math.max(starts[index], free);
  }
  for (let index = starts.length - 1, free = end - 2; index >= 0; free = starts[index--] - 6) {
    starts[index] = Math.min(starts[index], free - sizes[index]);
  }
  return starts;
}

/**
 * An output's row ends with a place for its button.
 * @param {Rig} rig @param {ReturnType<typeof stations>[number]} station
 * @param {number} x @param {number} y @param {number} width
 */
function box({ length_unit: unit }, { at, labels }, x, y, width) {
  const line = (/** @type {Label} */ label, /** @type {number} */ index) => {
    const spare = label.output === undefined ? 0 : BUTTON;
    const [row, tone] = [
      y + tall({ labels: labels.slice(0, index + 1) }) - 7 - (spare && 2),
      label.faulty ? "faulty" : "",
    ];
    const room = Math.floor((width - spare - 14 - 7.6 * label.text.length) / 6.8);
    const name = label.name.length > room ? `${label.name.slice(0, Math.max(room - 1, 3))}…` : label.name;
    return [
      svg("text", { x: x + 5, y: row, class: tone }, name, name !== label.name && svg("title", {}, label.name)),
      svg("text", { x: x + width - spare - 5, y: row, class: `value ${tone}` }, label.text),
      spare > 0 &&
        svg("rect", {
          x: x + width - BUTTON,
          y: row - 13,
          width: 1,
          height: 1,
          fill: "none",
          "data-output": `${label.output}`,
        }),
    ];
  };
  const faulty = labels.some((label) => label.faulty);
  return svg(
    "g",
    {},
    svg("rect", { x, y, width, height: tall({ labels }), rx: 4, class: faulty ? "station faulty" : "station" }),
    svg(
      "text",
      { x: x + 5, y: y + LINE - 3, class: "place" },
      `${Number(inUnit(at, unit).toPrecision(4))} ${unit.symbol}`,
    ),
    ...labels.flatMap(line),
  );
}

/** @param {{ labels: Label[] }} station */
function tall({ labels }) {
  return labels.reduce((sum, label) => sum + LINE + (label.output === undefined ? 0 : 4), LINE + 4);
}

/** Wide enough for any reading, so that boxes do not jump about. @param {{ labels: Label[] }} station */
function wide({ labels }) {
  const spare = labels.some((label) => label.output !== undefined) ? BUTTON : 0;
  return 116 + spare + 6.8 * Math.min(Math.max(...labels.map((label) => label.name.length)), 16);
}

/**
 * The pipe runs across a wide screen, with the outputs below it, and down a narrow one.
 * @param {Rig} rig @param {Label[]} sensors @param {Label[]} outputs
 * @param {{ at: number | null, interval_m: [number, number] | null }[]} leaks @param {number} width
 */
export function schematic(rig, sensors, outputs, leaks, width) {
  const length = rig.length_m ?? Math.max(1, ...sensors.map((label) => label.at));
  const total = (/** @type {number[]} */ sizes) => sizes.reduce((sum, size) => sum + size + 6, 0);
  const across = Math.max(total(stations(sensors).map(wide)), 600) < width;
  const rows = across ? [stations(sensors), stations(outputs)] : [stations([...sensors, ...outputs])];
  const end = across ? width : Math.max(total(rows[0].map(tall)) + 10, 260);
  const rise = Math.max(0, ...rig.elevation_m.map(([at]) => lift(rig, at)));
  const pipe = across ? Math.max(20, ...rows[0].map(tall)) + 36 + rise : 52;
  const along = (/** @type {number} */ at) => 100 + ((end - 130) * at) / length;
  /** From along the pipe and off it, to the screen. @param {number} on @param {number} off */
  const xy = (on, off) => (across ? [on, pipe + off] : [pipe - off, on]);
  const path = (/** @type {string} */ kind, /** @type {[number, number][]} */ ...points) =>
    svg("path", { class: kind, d: `M${points.map(([on, off]) => xy(on, off).join(" ")).join("L")}` });
  /** A place on the pipe, moved along it and off it. @returns {[number, number]} */
  const on = (/** @type {number} */ at, further = 0, off = 0) => [along(at) + further, off - lift(rig, at)];
  /** @param {number} from @param {number} to */
  const stretch = (from, to, off = 0) =>
    [from, ...rig.elevation_m.map(([at]) => at).filter((at) => at > from && at < to), to].map((at) => on(at, 0, off));
  const inlet = -lift(rig, 0);
  const [[pumpX, pumpY], [tankX, tankY]] = [xy(72, inlet), xy(27, 13)];
  const ends = [0, ...rig.sections.flatMap(({ from_m, to_m }) => [from_m, to_m]), length].sort((a, b) => a - b);
  const bore = (/** @type {number} */ from, /** @type {number} */ index) => {
    const own = rig.sections.find(({ from_m }) => from_m === from)?.of_main_bore ?? 1;
    return path(own < 1 ? "pipe narrow" : own > 1 ? "pipe wide" : "pipe", ...stretch(from, ends[index + 1]));
  };
  const parts = [
    path("return", on(length), [end - 8, on(length)[1]], [end - 8, 26], [30, 26]),
    path("pipe", [30, 0], [54, 0], [54, inlet], on(0)),
    ...ends.slice(0, -1).map(bore),
    ...rig.bends_m.map(([from, to]) => path("bend", ...stretch(from, to))),
    ...rig.fittings_m.map((at) => path("solid", on(at, -3, -9), on(at, 3, -9), on(at, 3, 9), on(at, -3, 9))),
    ...rig.channels.flatMap(({ between_m: taps }) =>
      taps ? [path("leader", on(taps[0]), ...stretch(taps[0], taps[1], -14), on(taps[1]))] : [],
    ),
    svg("circle", { cx: pumpX, cy: pumpY, r: 13, class: "part" }),
    path("solid", [66, inlet - 8], [82, inlet], [66, inlet + 8]),
    svg("rect", { x: tankX - 23, y: tankY - 23, width: 46, height: 46, rx: 5, class: "part" }),
    svg("text", { x: tankX, y: tankY + 4, "text-anchor": "middle" }, "tank"),
  ];
  for (const { position_m: at, leak } of rig.outputs) {
    // A leak valve is on a branch below the pipe, and any other output is in it.
    if (at && leak) parts.push(path("solid", on(at, -6, 5), on(at, 6, 5), on(at, -6, 21), on(at, 6, 21)));
    else if (at) parts.push(path("solid", on(at, -9, -8), on(at, -9, 8), on(at, 9, -8), on(at, 9, 8)));
  }
  for (const { at, interval_m } of leaks) {
    if (interval_m)
      parts.push(path("pipe leaking", ...stretch(Math.max(interval_m[0], 0), Math.min(interval_m[1], length))));
    if (at !== null) parts.push(path("faulty", on(at, 0, -6), on(at, -9, -24), on(at, 9, -24)));
  }
  rows.forEach((row, below) => {
    const sizes = row.map(across ? wide : tall);
    const starts = spread(
      row.map((station) => along(station.at)),
      sizes,
      end,
    );
    row.forEach((station, index) => {
      const middle = starts[index] + sizes[index] / 2;
      parts.push(path("leader", on(station.at, 0, below ? 5 : -5), [middle, below ? 44 : -34 - rise]));
      const top = below ? pipe + 44 : pipe - 34 - rise - tall(station);
      parts.push(
        across
          ? box(rig, station, starts[index], top, sizes[index])
          : box(rig, station, pipe + 34 + rise, starts[index], Math.min(width - pipe - 36 - rise, 290)),
      );
    });
  });
  const height = across ? pipe + 46 + Math.max(0, ...rows[1].map(tall)) : end;
  return svg("svg", { width, height, class: "schematic", role: "group", "aria-label": "The loop" }, ...parts);
}
