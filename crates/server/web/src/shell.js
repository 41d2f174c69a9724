// What is in view on every page: the rig's state, the emergency stop, alarms and prompts.

import { call, explain, keepToken, order, poll, tell } from "./api.js";
import { button, byId, field, form, h, refresh } from "./dom.js";

/** @import { Status } from "./types.js" */

/** @type {Set<(status: Status) => void>} */
const followers = new Set();
/** @type {Status | null} */
let latest = null;
let heard = new Date();
let unlocked = true;

export const mayAct = () => unlocked;

/** @param {AbortSignal} signal @param {(status: Status) => void} take */
export function followStatus(signal, take) {
  if (signal.aborted) return;
  followers.add(take);
  signal.addEventListener("abort", () => followers.delete(take));
  if (latest) take(latest);
}

async function stop() {
  try {
    await call("stop", { body: {}, signal: AbortSignal.timeout(3000) });
    tell("The stop is given.");
  } catch (error) {
    tell(`THE STOP IS NOT CONFIRMED: ${explain(error)}. Use the hard-wired stop.`, false);
  }
}

/** A reset lets the queue go on, so the operator is told what will start. @param {Status["latch"]} latch */
function reset(latch) {
  const jobs = latest?.queue.map((job) => `"${job.name}"`) ?? [];
  const next = jobs.length
    ? `Unless the queue is paused, these jobs will then start and move the rig: ${jobs.join(", ")}.`
    : "No job is queued, so nothing will start.";
  if (confirm(`Reset the trip? ${next}`)) order("reset", "The trip is reset.", { latch });
}

/** @param {Status} status */
function outputs({ safe, not_read_back, manual }) {
  if (safe === null) return "The rig is being made safe.";
  if (!safe) return "THE RIG IS NOT CONFIRMED SAFE. Use the hard-wired stop.";
  const byHand = manual.length ? ` A person must set ${manual.join(", ")}.` : "";
  if (!not_read_back.length) return `Every output${byHand && " on a device"} was read back at its safe value.${byHand}`;
  return `Every output was sent its safe value, but there is no read-back for ${not_read_back.join(", ")}.${byHand}`;
}

/** Takes a token, or a link that holds one. @param {string} text */
export async function unlock(text) {
  keepToken(text.replace(/.*token=/, "").replace(/[^0-9a-f]/g, ""));
  await checkAccess();
}

async function checkAccess() {
  /** @type {{ may_act: boolean } | null} */
  const access = await call("access").catch(() => null);
  unlocked = access?.may_act ?? unlocked;
}

function unlocker() {
  const token = h("input", { type: "password", autocomplete: "off", required: true });
  const act = async () => {
    await unlock(token.value);
    tell(unlocked ? "Unlocked." : "That is not this daemon's token; it is new at each start.", unlocked);
  };
  const words = "▲ View only: the stop works, but the other controls do not. Open the link that ";
  return h(
    "div",
    { class: "banner warn" },
    h("span", {}, words, h("code", {}, "flowloop page"), " prints, or paste it here."),
    form(act, field("Link or token", token), h("button", {}, "Unlock")),
  );
}

/** @param {NonNullable<Status["prompt"]>} prompt */
function prompter(prompt) {
  const words = ["", ...prompt.choices].map((word) => h("option", { value: word }, word || "Choose…"));
  const value = prompt.choices.length ? h("select", { required: true }, ...words) : h("input", { required: true });
  // The second click of a double click must not reach a prompt that has only just come.
  const send = h("button", { disabled: true }, prompt.channel ? "Answer" : "Done, go on");
  setTimeout(() => send.removeAttribute("disabled"), 700);
  return h(
    "div",
    { class: "banner ask" },
    h("span", {}, `? ${prompt.text}`),
    form(
      () => order("answer", "Answered.", { text: value.value, prompt: prompt.id }),
      prompt.channel && field(`${prompt.channel}${prompt.choices.length ? "" : ", with its unit"}`, value),
      send,
    ),
  );
}

/** @param {NonNullable<Status["rig_edit"]>} edit */
function rigEdit({ id, changes, needs_accepting, mistake }) {
  const words = mistake
    ? `The rig file was edited, and cannot be used: ${mistake}. No job starts, and the old rig stays in force.`
    : `The rig file was edited: ${changes.join("; ")}. No job starts until it is ${needs_accepting ? "accepted" : "in force"}.`;
  const accept = () =>
    confirm("Take this rig file? The rig is made safe first, and the queue then goes on.") &&
    order("rig/accept", "The rig file is accepted.", { edit: id });
  return h("p", { class: "banner warn" }, h("span", {}, `▲ ${words}`), !mistake && button("Accept", accept));
}

/** The views are built for one rig. */
let rigVersion = 0;

/** @param {Status | null} status */
function show(status) {
  if (status && rigVersion && status.rig_version !== rigVersion) window.dispatchEvent(new Event("rigchange"));
  rigVersion = status?.rig_version ?? rigVersion;
  if (status && !latest) checkAccess();
  latest = status;
  heard = status ? new Date() : heard;
  const byHand = status?.state === "idle" && status.set_by_hand.length > 0;
  const state = byHand ? `set by hand: ${status.set_by_hand.join(", ")}` : (status?.state ?? "no connection");
  const alarmed = !status || ["tripped", "fault"].includes(state);
  const waiting = byHand || ["recording", "paused", "prompting", "waiting", "stopping"].includes(state);
  const words = `${alarmed ? "✕" : waiting ? "▲" : "●"} ${state}`;
  refresh(byId("state"), words, () => [words]);
  byId("state").className = `badge ${alarmed ? "bad" : waiting ? "warn" : "good"}`;
  document.body.classList.toggle("lost", !status);
  const banner = (/** @type {string} */ text, /** @type {HTMLElement | null} */ control = null) =>
    h("p", { class: "banner bad" }, h("strong", {}, `✕ ${text}`), control);
  refresh(byId("alarms"), status && [status.trip, status.latch, status.safe, status.fault], () => [
    !status &&
      banner(
        `NO CONNECTION to the daemon since ${heard.toLocaleTimeString("sv-SE")}. Readings are old, and the stop here will not work.`,
      ),
    status?.trip &&
      banner(
        `TRIPPED: ${status.trip}. ${outputs(status)}`,
        button("Reset", () => reset(status.latch)),
      ),
    status?.fault && banner(`FAULT: ${status.fault}`),
  ]);
  document.title = `${words} · ${status ? `${status.rig}${status.simulated ? " (simulated)" : ""} · ` : ""}flowloop`;
  if (!status) return;
  byId("rig").textContent = status.rig;
  byId("simulated").hidden = !status.simulated;
  refresh(byId("notices"), [unlocked, status.prompt, status.rig_edit], () => [
    !unlocked && unlocker(),
    status.prompt && prompter(status.prompt),
    status.rig_edit && rigEdit(status.rig_edit),
  ]);
  for (const take of followers) take(status);
}

export function startShell() {
  byId("stop").addEventListener("click", stop);
  poll(() => "status", new AbortController().signal, show);
  // A daemon that restarts has a new token, however briefly it was away.
  setInterval(checkAccess, 5000);
}
