// The view that steers: the job under way, the queue, outputs by hand and notes.

import { call, order, poll } from "./api.js";
import { button, card, field, fill, form, h, refresh, table } from "./dom.js";
import { duration, localTime, outcome } from "./format.js";
import { manual } from "./manual.js";
import { planCard } from "./plans.js";
import { recordCard } from "./record.js";
import { followStatus } from "./shell.js";

/** @import { Job, Live, Rig, Status } from "./types.js" */

/** @param {Status} status */
function controls({ state, job }) {
  /** The order names what was on the page, since the rig goes on while the question is open. */
  const sure =
    (/** @type {string} */ question, /** @type {string} */ route, /** @type {string} */ done, meant = {}) =>
    () =>
      confirm(question) && order(route, done, { job: job?.id, ...meant });
  return [
    button("Pause", () => order("pause", "Paused. The rig keeps running as it is."), { disabled: state === "paused" }),
    button("Resume", () => order("resume", "Resumed."), { disabled: ["idle", "running", "recording"].includes(state) }),
    button("Skip this run", sure("Give up the run under way?", "skip", "The run is given up.", { point: job?.point }), {
      disabled: !job?.point,
    }),
    button(
      "Abort the job",
      sure("End this job? The next in the queue will then start.", "abort", "The job is ending."),
      { disabled: !job },
    ),
  ];
}

/** @param {Job[]} jobs */
function queueTable(jobs) {
  const row = (/** @type {Job} */ job, /** @type {number} */ index) => {
    const act = (/** @type {string} */ sign, /** @type {string} */ what, /** @type {string} */ route, body = {}) =>
      button(sign, () => order(`jobs/${job.id}/${route}`, "The queue is changed.", body), {
        "aria-label": `${what} job ${job.id}`,
      });
    const times = [
      job.start_utc && `from ${localTime(job.start_utc)}`,
      job.end_by_utc && `to end by ${localTime(job.end_by_utc)}`,
    ];
    const moves = [
      act("↑", "Bring forward", "move", { place: Math.max(index, 1) }),
      act("↓", "Put back", "move", { place: index + 2 }),
    ];
    return [
      job.id,
      h(
        "span",
        {},
        job.name,
        h(
          "small",
          {},
          [duration(job.shortest_s), ...times, job.author && `by ${job.author}`].filter(Boolean).join(", "),
        ),
      ),
      h("div", { class: "row" }, ...moves, act("Cancel", "Cancel", "cancel")),
    ];
  };
  return jobs.length ? table(["Job", "Plan", "Order"], jobs.map(row)) : h("p", { class: "hint" }, "Nothing is queued.");
}

/** @param {Job[]} jobs */
function endedTable(jobs) {
  const row = (/** @type {Job} */ job) => [
    job.id,
    h("span", {}, job.name, h("small", {}, job.reason)),
    outcome(job.state),
    ["failed", "aborted", "interrupted"].includes(job.state) &&
      button("Continue", () => order(`jobs/${job.id}/continue`, "It is in the queue again."), {
        "aria-label": `Continue job ${job.id}`,
      }),
  ];
  return jobs.length
    ? table(["Job", "Plan", "Ended", "Again"], jobs.toReversed().map(row))
    : h("p", { class: "hint" }, "None yet.");
}

/** @type {import("./types.js").View} */
export async function operate(node, signal) {
  /** @type {Rig} */
  const rig = await call("rig", { signal });
  const [plan, record] = [await planCard(rig, signal), recordCard()];
  const [job, buttons, queue, ended] = [h("p"), h("div", { class: "row" }), h("div"), h("div")];
  const [byHand, note] = [manual(rig), h("input", { required: true })];
  const addNote = async () => {
    if (await order("note", "Noted.", { text: note.value })) note.value = "";
  };
  const side = [
    card("Under way", job, buttons, form(addNote, field("Note", note), h("button", {}, "Add the note"))),
    card("Queue", queue),
    card(
      "By hand",
      h("p", { class: "hint" }, "Only while no job runs. Values last until a job starts or the rig is stopped."),
      byHand.node,
    ),
    record.node,
    card("Ended", ended),
  ];
  fill(node, h("div", { class: "halves" }, h("div", {}, ...side), plan));
  /** @type {Status | null} */
  let latest = null;
  followStatus(signal, (status) => {
    const now = status.job;
    fill(
      job,
      now ? `Job ${now.id}, "${now.name}": at least ${duration(now.remaining_s)} left.` : "No job is running.",
      now && h("small", {}, status.step),
    );
    refresh(buttons, [status.state, now?.id, now?.point], () => controls(status));
    refresh(queue, status.queue, () => [queueTable(status.queue)]);
    refresh(ended, status.ended, () => [endedTable(status.ended)]);
    record.show(status);
    latest = status;
  });
  poll(
    () => "live?seconds=1",
    signal,
    (/** @type {Live | null} */ now) => byHand.show(latest, now),
  );
}
