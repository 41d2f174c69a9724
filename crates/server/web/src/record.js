// The Record button, which makes a run of a test by hand.

import { order } from "./api.js";
import { button, card, field, form, h, refresh } from "./dom.js";
import { duration } from "./format.js";

/** @import { Status } from "./types.js" */

export function recordCard() {
  const [name, length] = [
    h("input", { size: 12, placeholder: "by hand" }),
    h("input", { size: 5, placeholder: "1 h" }),
  ];
  const start = () => order("record", "Recording. The rig stays as it is.", { name: name.value, for: length.value });
  const begin = h("button", { class: "primary" }, "Record");
  const starter = form(start, field("Name", name), field("For", length), begin);
  const end = button("End the record", () => order("record/end", "The record has ended, and is being analysed."));
  const state = h("p", { class: "hint" });
  const node = card("Record by hand", starter, state, end);
  const show = (/** @type {Status} */ { job, trip, recording, recorded }) => {
    [node.hidden, starter.hidden, end.hidden] = [Boolean(job), Boolean(recording), !recording];
    begin.disabled = Boolean(trip);
    const words = recording && `● Recording "${recording.name}", for ${duration(recording.lasted_s)} so far.`;
    refresh(state, [words, recorded], () => [
      words ?? (recorded !== null && h("a", { href: `#run/${recorded}` }, `The last record is run ${recorded}`)),
    ]);
  };
  return { node, show };
}
