// Figures for a paper, as SVG that needs no style sheet.

import { COLOURS } from "./chart.js";
import { h, svg } from "./dom.js";

/** @typedef {{ name: string, x: number[], y: (number | null)[], titles?: string[] }} Line */
/** @typedef {{ label: string, lines: Line[] }} Panel */

const [WIDTH, LEFT, RIGHT, ROW] = [680, 72, 24, 16];

/** Round ticks that reach past all the values. @param {number[]} values @param {number} margin */
function ticks(values, margin) {
  const [low, high] = [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
  const rough = (high - low || Math.abs(high) || 1) / 5;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * ([1, 2, 5].find((factor) => factor * decade >= rough) ?? 10);
  const first = Math.floor(low / step - margin);
  const length = Math.max(Math.ceil(high / step + margin) - first, 1) + 1;
  return Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(12)));
}

/** @param {(number | null)[]} values @param {number} from @param {number} to @param {number} margin */
function axis(values, from, to, margin) {
  const known = values.filter((value) => value !== null);
  const marks = ticks(known.length ? known : [0], margin);
  const at = (/** @type {number} */ own) => from + ((to - from) * (own - marks[0])) / (Number(marks.at(-1)) - marks[0]);
  return { marks, at };
}

/** @param {string | number} words @param {number} x @param {number} y */
function text(words, x, y, anchor = "middle") {
  return svg("text", { x, y, "text-anchor": anchor }, words);
}

/** @param {number} index @param {number} cx @param {number} cy */
function dot(index, cx, cy, title = "") {
  const stroke = COLOURS[index % COLOURS.length];
  const look = { r: 4, stroke, fill: index % 2 ? "white" : stroke, "stroke-width": 1.5 };
  return svg("circle", { cx, cy, ...look }, title && svg("title", {}, title));
}

/** @param {number} index @param {string} d */
function curve(index, d) {
  const dashes = index < COLOURS.length ? "none" : "6 4";
  return svg("path", { d, fill: "none", stroke: COLOURS[index % COLOURS.length], "stroke-dasharray": dashes });
}

/** Panels one above the other, of dots or of lines. @param {Panel[]} panels @param {string} across @param {boolean} hasDots */
export function figure(panels, across, hasDots, remark = "") {
  const all = panels.flatMap(({ lines }) => lines.flatMap((line) => line.x));
  const x = axis(all, LEFT, WIDTH - RIGHT, hasDots ? 0.05 : 0);
  let floor = remark ? ROW : 0;
  const panel = (/** @type {Panel} */ { label, lines }) => {
    const columns = lines.some((line) => line.name.length > 18) ? 1 : 4;
    const [keyTop, top] = [floor + 14, floor + 12 + ROW * Math.ceil(lines.length / columns)];
    const bottom = top + (panels.length > 1 ? 190 : 340);
    floor = bottom + 24;
    const y = axis(
      lines.flatMap((line) => line.y),
      bottom,
      top,
      0.05,
    );
    const grid = [
      ...x.marks.map((mark) => `M${x.at(mark)} ${top}V${bottom}`),
      ...y.marks.map((mark) => `M${LEFT} ${y.at(mark)}H${WIDTH - RIGHT}`),
    ];
    const draw = (/** @type {Line} */ line, /** @type {number} */ index) => {
      const [left, base] = [LEFT + 146 * (index % columns), keyTop + ROW * Math.floor(index / columns)];
      const key = [
        hasDots ? dot(index, left + 8, base) : curve(index, `M${left} ${base}h16`),
        text(line.name, left + 20, base + 4, "start"),
      ];
      const place = (/** @type {number} */ at) => [x.at(line.x[at]), y.at(Number(line.y[at]))];
      if (hasDots) return [...key, ...line.x.map((_, at) => dot(index, place(at)[0], place(at)[1], line.titles?.[at]))];
      const step = (/** @type {number | null} */ value, /** @type {number} */ at) =>
        value === null
          ? ""
          : `${line.y[at - 1] == null ? "M" : "L"}${place(at)
              .map((own) => own.toFixed(1))
              .join(" ")}`;
      return [...key, curve(index, line.y.map(step).join(""))];
    };
    return [
      svg("path", { d: grid.join(""), stroke: "#d5dbe1" }),
      ...x.marks.map((mark) => text(mark, x.at(mark), bottom + 18)),
      ...y.marks.map((mark) => text(mark, LEFT - 6, y.at(mark) + 4, "end")),
      svg("g", { transform: "rotate(-90)" }, text(label, -(top + bottom) / 2, 14)),
      ...lines.flatMap(draw),
    ];
  };
  const parts = panels.flatMap(panel);
  return svg(
    "svg",
    {
      viewBox: `0 0 ${WIDTH} ${floor + 28}`,
      class: "scatter",
      role: "img",
      "aria-label": `${panels.map(({ label }) => label).join(", ")} against ${across}`,
      "font-family": "sans-serif",
      "font-size": 13,
    },
    remark && text(remark, WIDTH - RIGHT, 14, "end"),
    ...parts,
    text(across, (LEFT + WIDTH) / 2, floor + 18),
  );
}

/** @param {Element} drawn @param {string} file */
export function saveLink(drawn, file) {
  const href = `data:image/svg+xml,${encodeURIComponent(new XMLSerializer().serializeToString(drawn))}`;
  return h("a", { href, download: file }, "Save as SVG");
}

/** @param {string} name @param {string} symbol */
export function axisLabel(name, symbol) {
  return symbol ? `${name} [${symbol}]` : name;
}
