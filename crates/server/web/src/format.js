// Numbers, times and states in words.

import { badge } from "./dom.js";

/** @import { Trace, Unit } from "./types.js" */

/** @param {number} value */
export function figures(value, count = 4) {
  const size = Math.abs(value);
  if (size < 1e-9) return "0";
  return size >= 10 ** count && size < 1e9 ? value.toFixed(0) : value.toPrecision(count);
}

/** @param {number} si @param {Unit} unit */
export function inUnit(si, unit) {
  return si * unit.scale + unit.offset;
}

/** @param {number} seconds */
export function duration(seconds) {
  const whole = Math.round(seconds);
  if (whole < 120) return `${whole} s`;
  const minutes = Math.round(whole / 60);
  return minutes < 90 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

/** On this computer's clock, with the year first. @param {string | null} utc */
export function localTime(utc) {
  return utc ? new Date(utc).toLocaleString("sv-SE") : "";
}

/** @param {number} count @param {string} thing */
export function plural(count, thing) {
  return `${count} ${thing}${count === 1 ? "" : "s"}`;
}

/** How a run, a job or a campaign ended. @param {string} status */
export function outcome(status) {
  if (status === "completed") return badge("good", status);
  if (["failed", "interrupted"].includes(status)) return badge("bad", status);
  return badge(status === "aborted" ? "warn" : "plain", status);
}

/** An output's value, with no more figures than a reading has. @param {string | null | undefined} text */
export function setting(text) {
  return text?.replace(/^[\d.]{6,}(?= |$)/, (number) => figures(Number(number)));
}

/** A trace's values in a unit. @param {Unit} unit @param {Trace} trace @returns {Trace} */
export function traceIn(unit, [times, values] = [[], []]) {
  return [times, values.map((value) => (value === null ? null : inUnit(value, unit)))];
}
