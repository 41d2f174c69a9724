// Sets outputs and control loops by hand, each beside what it is now.

import { order } from "./api.js";
import { button, field, fill, form, h } from "./dom.js";
import { figures, inUnit, setting } from "./format.js";

/** @import { Live, Rig, Status } from "./types.js" */

/** @param {Rig} rig @param {Rig["setpoints"][number]} setpoint */
function setter(rig, { name, limits, switch: isSwitch, output, channel }) {
  // A choice starts empty, so that it is never taken for the switch's state.
  const value = isSwitch
    ? h(
        "select",
        { required: true },
        h("option", { value: "" }, "Choose…"),
        h("option", {}, "off"),
        h("option", {}, "on"),
      )
    : h("input", { required: true, placeholder: limits, title: limits });
  const set = async () => {
    if (await order("set", `${name} is set to ${value.value}.`, { [name]: value.value })) value.value = "";
  };
  const [state, unit] = [h("output", { "aria-live": "off" }), rig.channels.find((own) => own.name === channel)?.unit];
  const show = (/** @type {Status | null} */ status, /** @type {Live | null} */ now) => {
    const reading = status?.readings.find((own) => own.channel === channel && own.quality === "good")?.value;
    const measured = unit && reading != null ? `${figures(inUnit(reading, unit))} ${unit.symbol}` : "no reading";
    const position = setting(now?.outputs[output]) ?? "not known";
    fill(state, channel ? `${measured}, ${rig.outputs[output].name} ${position}` : position);
  };
  return { node: form(set, field(name, value), h("button", { "aria-label": `Set ${name}` }, "Set"), state), show };
}

/** @param {Status | null} status @param {Live | null} now */
function isFree(status, now) {
  return Boolean(status && now && !status.job && !status.trip);
}

/** For an output that a person sets at the rig. @param {string} name */
function confirmer(name) {
  const value = h("input", { required: true });
  const set = async () => {
    if (await order("set", `${name} is noted at ${value.value}.`, { [name]: value.value })) value.value = "";
  };
  return form(
    set,
    field(`${name}, as you have set it`, value),
    h("button", { "aria-label": `Confirm ${name}` }, "Confirm"),
  );
}

/** @param {Rig} rig */
export function manual(rig) {
  const setters = rig.setpoints.map((setpoint) => setter(rig, setpoint));
  const node = h(
    "fieldset",
    { class: "manual" },
    ...setters.map((own) => own.node),
    ...rig.manual_outputs.map(confirmer),
  );
  const show = (/** @type {Status | null} */ status, /** @type {Live | null} */ now) => {
    node.disabled = !isFree(status, now);
    for (const own of setters) own.show(status, now);
  };
  return { node, show };
}

/**
 * A button beside each output of the schematic, which opens its form there. They lie over the drawing and outlast it,
 * so that no click or typing is lost when it is drawn again.
 * @param {Rig} rig
 */
export function outputControls(rig) {
  let opened = -1;
  /** @type {{ opener: HTMLElement, panel: HTMLElement, output: number, show: ReturnType<typeof setter>["show"] }[]} */
  const controls = rig.setpoints.map((setpoint, index) => {
    const own = setter(rig, setpoint);
    const toggle = () => {
      opened = opened === index ? -1 : index;
      for (const [other, { panel }] of controls.entries()) panel.hidden = other !== opened;
      (opened < 0 ? opener : (panel.querySelector("input") ?? panel.querySelector("select")))?.focus();
    };
    /** @type {HTMLElement} */
    const opener = button("Set", toggle, {
      class: "opener",
      "aria-label": `Set ${rig.outputs[setpoint.output].name} by hand`,
    });
    const onkeydown = (/** @type {Event} */ event) =>
      event instanceof KeyboardEvent && event.key === "Escape" && toggle();
    /** @type {HTMLElement} */
    const panel = h("div", { class: "manual panel", hidden: true, onkeydown }, own.node, button("Close", toggle));
    return { opener, panel, output: setpoint.output, show: own.show };
  });
  const node = h("div", { hidden: true }, ...controls.flatMap(({ opener, panel }) => [opener, panel]));
  /** @param {Element} drawing @param {Status | null} status @param {Live | null} now */
  const show = (drawing, status, now) => {
    node.hidden = !isFree(status, now);
    const frame = node.parentElement?.getBoundingClientRect();
    for (const { opener, panel, output, show } of controls) {
      const place = drawing.querySelector(`[data-output="${output}"]`)?.getBoundingClientRect();
      if (!place || !frame) continue;
      const [left, top] = [place.left - frame.left, place.top - frame.top];
      Object.assign(opener.style, { left: `${left}px`, top: `${top - 1}px` });
      const start = Math.max(Math.min(left - 120, frame.width - 350), 0);
      Object.assign(panel.style, { left: `${start}px`, top: `${top + 20}px` });
      show(status, now);
    }
  };
  return { node, show };
}
