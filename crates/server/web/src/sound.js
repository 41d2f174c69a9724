// A hydrophone's spectrum and spectrogram.

import { Chart } from "./chart.js";
import { card, fill, h } from "./dom.js";

/** @import { Sound } from "./types.js" */

/** Dark to light, so that it reads in grey too. @param {number} share */
function shade(share) {
  return `hsl(${260 - 205 * share} 75% ${12 + 63 * share}%)`;
}

/** @param {string} name @param {AbortSignal} signal */
export function soundCard(name, signal) {
  const spectrum = new Chart({ x: "frequency, Hz", y: "dB", logX: true }, signal);
  const canvas = h("canvas", { width: 600, height: 150, role: "img", "aria-label": `Spectrogram of ${name}` });
  const [bands, times, scale] = [h("div", { class: "bands" }), h("div", { class: "times" }), h("p", { class: "hint" })];

  /** @param {Sound} sound @param {number} seconds */
  const show = (sound, seconds) => {
    spectrum.look.y = `dB re ${sound.reference.replace("u", "µ")}²/Hz`;
    spectrum.show([[name, [sound.frequency_hz, sound.psd_db]]]);
    const pen = canvas.getContext("2d");
    if (!pen || sound.centre_hz.length === 0) return;
    const levels = sound.level_db.flat();
    const high = 5 * Math.ceil(levels.reduce((a, b) => Math.max(a, b)) / 5);
    const low = Math.max(high - 70, 5 * Math.floor(levels.reduce((a, b) => Math.min(a, b)) / 5) - 5);
    const [perSecond, tall] = [canvas.width / seconds, canvas.height / sound.centre_hz.length];
    pen.clearRect(0, 0, canvas.width, canvas.height);
    sound.level_db.forEach((column, slice) => {
      const lasts = Math.min((sound.time_s[slice + 1] ?? 0) - sound.time_s[slice], 1 + seconds / 100);
      column.forEach((level, band) => {
        pen.fillStyle = shade(Math.max((level - low) / (high - low), 0));
        pen.fillRect(
          canvas.width + sound.time_s[slice] * perSecond,
          canvas.height - (band + 1) * tall,
          lasts * perSecond + 1,
          tall + 1,
        );
      });
    });
    const hertz = (/** @type {number} */ share) =>
      Number(sound.centre_hz[Math.round(share * (sound.centre_hz.length - 1))].toPrecision(2));
    fill(bands, ...[1, 0.5, 0].map((share) => h("span", {}, `${hertz(share)} Hz`)));
    fill(times, h("span", {}, `${seconds} s ago`), h("span", {}, "now"));
    fill(scale, `Third octaves, from ${low} dB (dark) to ${high} dB (light).`);
  };
  return {
    node: card(`Sound: ${name}`, spectrum.node, h("div", { class: "spectrogram" }, bands, canvas, times), scale),
    show,
  };
}
