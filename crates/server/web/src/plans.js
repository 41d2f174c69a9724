// Choosing a plan, checking it, rehearsing it and queueing it.

import { call, explain, order, poll, Refusal, tell } from "./api.js";
import { builder } from "./builder.js";
import { badge, button, card, field, fill, form, h, refresh, table } from "./dom.js";
import { duration, outcome, plural } from "./format.js";
import { runsTable } from "./history.js";
import { mayAct } from "./shell.js";

/** @import { Checked, Rehearsal, Rig } from "./types.js" */

/** Kept while another view is shown. */
let draft = { file: "plan.toml", plan: "" };

/** A file as Windows editors save it too. @param {File} file */
async function read(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  const wide = { "255,254": "utf-16le", "254,255": "utf-16be" }[bytes.slice(0, 2).join()];
  try {
    return new TextDecoder(wide ?? "utf-8", { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}

/** @param {Checked} plan */
function summary({ name, points, shortest_s, longest_s, disk_bytes, warnings }) {
  const longest = longest_s > shortest_s ? `, or up to ${duration(longest_s)} if every wait takes its longest` : "";
  const size = `${plural(points.length, "run")}, ${duration(shortest_s)}${longest}, about ${Math.ceil(disk_bytes / 1e6)} MB.`;
  const rows = points.slice(0, 500).map((label, index) => [index + 1, label || "–"]);
  return [
    h("p", {}, badge("good", "no mistakes"), ` "${name}": ${size}`),
    ...warnings.map((warning) => h("pre", { class: "banner warn" }, `▲ ${warning}`)),
    h(
      "details",
      { open: points.length <= 12 },
      h("summary", {}, "Points"),
      table(["Point", "Parameters"], rows),
      points.length > 500 && `and ${points.length - 500} more`,
    ),
  ];
}

/** @param {unknown} error @param {HTMLTextAreaElement} editor */
function mistakes(error, editor) {
  if (!(error instanceof Refusal) || error.problems.length === 0)
    return [h("p", { class: "banner bad" }, `✕ Not checked: ${explain(error)}.`)];
  const goTo = (/** @type {number} */ line) => {
    const lines = editor.value.split("\n");
    const start = lines.slice(0, line - 1).reduce((sum, text) => sum + text.length + 1, 0);
    editor.setSelectionRange(start, start + (lines[line - 1]?.length ?? 0));
    editor.focus();
  };
  const rows = error.problems.map(({ line, message, help }) => [
    line && button(`Line ${line}`, () => goTo(line)),
    message,
    help,
  ]);
  return [h("p", {}, badge("bad", plural(rows.length, "mistake"))), table(["Where", "Mistake", "What to do"], rows)];
}

/** @param {AbortSignal} signal */
function rehearsalPanel(signal) {
  const [node, bar] = [h("div"), h("progress", { max: 1, "aria-label": "Rehearsal" })];
  poll(
    () => "rehearsal",
    signal,
    (/** @type {Rehearsal | null} */ rehearsal) => {
      if (!rehearsal) return;
      const { name, status, reason, runs, done } = rehearsal;
      bar.value = done;
      refresh(node, [name, status, runs], () => [
        h("h3", {}, `Rehearsal of "${name}" `, h("span", { class: "badge simulated" }, "SIMULATED")),
        status === "running"
          ? h(
              "div",
              { class: "row" },
              bar,
              button("End the rehearsal", () => order("rehearsal/end", "The rehearsal is ending.")),
            )
          : h(
              "p",
              {},
              outcome(status),
              ` ${reason ?? ""} `,
              runs.length > 0 && h("a", { href: "/api/rehearsal/report", target: "_blank" }, "Its report"),
            ),
        runs.length > 0 && runsTable(runs, false),
      ]);
    },
  );
  return node;
}

/** Asks before it replaces a file, and gives the name that it has saved. @param {string} file @returns {Promise<string | null>} */
async function save(file, replace = false) {
  try {
    /** @type {{ file: string }} */
    const saved = await call("plans", { body: { file, plan: draft.plan, replace } });
    tell(`The plan is saved as ${saved.file}.`);
    return saved.file;
  } catch (error) {
    if (error instanceof Refusal && error.status === 409)
      return confirm(`Replace the plan ${file}?`) ? save(file, true) : null;
    const hasMistakes = error instanceof Refusal && error.problems.length > 0;
    tell(`Not saved: ${hasMistakes ? "the plan has mistakes" : explain(error)}.`, false);
    return null;
  }
}

/** @param {Rig} rig @param {AbortSignal} signal */
export async function planCard(rig, signal) {
  /** @type {{ folder: string, rig: string, plans: { file: string, plan: string }[] }} */
  const { folder, rig: rigFile, plans } = await call("plans", { signal });
  const editor = h("textarea", { rows: 14, spellcheck: "false", wrap: "off" });
  const [verdict, start, end] = [
    h("div", { "aria-live": "polite" }),
    h("input", { type: "datetime-local" }),
    h("input", { type: "datetime-local" }),
  ];
  const fileName = h("input", { required: true });
  let [asked, typing] = [0, 0];
  const check = async () => {
    const turn = ++asked;
    draft.plan = editor.value;
    const parts = draft.plan.trim()
      ? await call("check", { body: draft }).then(summary, (error) => mistakes(error, editor))
      : [];
    if (turn === asked) fill(verdict, ...parts);
  };
  const load = (/** @type {typeof draft} */ chosen, delay = 0) => {
    draft = { ...chosen };
    [editor.value, fileName.value] = [draft.plan, draft.file];
    clearTimeout(typing);
    typing = window.setTimeout(check, delay);
  };
  const keep = async () => {
    const file = await save(fileName.value);
    if (!file) return;
    draft.file = file;
    if (![...chooser.options].some((option) => option.value === file)) chooser.add(h("option", { value: file }, file));
  };
  const choose = async () => {
    /** @type {{ plans: (typeof draft)[] } | void} */
    const now = await call("plans").catch((error) => tell(`Not opened: ${explain(error)}.`, false));
    const chosen = now?.plans.find(({ file }) => file === chooser.value);
    // Without the token a plan comes without its comments, so it must not be saved over its file.
    if (chosen) load(mayAct() ? chosen : { ...chosen, file: `copy-of-${chosen.file}` });
  };
  editor.addEventListener("input", () => {
    draft.plan = editor.value;
    clearTimeout(typing);
    typing = window.setTimeout(check, 500);
  });
  /** @type {HTMLSelectElement} */
  const chooser = h(
    "select",
    { onchange: choose },
    h("option", {}, plans.length ? "Choose…" : `None in ${folder}`),
    ...plans.map(({ file }) => h("option", { value: file }, file)),
  );
  const upload = h("input", { type: "file", accept: ".toml,text/plain" });
  upload.addEventListener("change", async () => {
    const file = upload.files?.[0];
    if (file && file.size > 1e6) tell(`${file.name} is too large to be a plan.`, false);
    else if (file) load({ file: file.name, plan: await read(file) });
    // Choosing the same file again, once it is corrected, must count as a change.
    upload.value = "";
  });
  const queue = button(
    "Add to the queue",
    async () => {
      if ([start, end].some((input) => input.validity.badInput))
        return tell("Not queued: a time is only partly filled in.", false);
      const [from, by] = [start, end].map((input) => (input.value ? new Date(input.value).toISOString() : null));
      // A double click must not run the plan twice.
      queue.disabled = true;
      await order("jobs", `${draft.file} is in the queue.`, { ...draft, start: from, end_by: by });
      setTimeout(() => queue.removeAttribute("disabled"), 600);
    },
    { class: "primary" },
  );
  load(draft);
  return card(
    "Plan",
    h("div", { class: "row" }, field("Choose a plan", chooser), field("Or upload one", upload)),
    builder(rig, rigFile, (plan, name) =>
      load({ file: `${name.trim().replace(/[^\p{L}\d]+/gu, "-")}.toml`, plan }, 500),
    ),
    field("The plan's text", editor),
    verdict,
    form(keep, field("File name", fileName), h("button", {}, "Save the plan")),
    h("div", { class: "row" }, field("Start at (optional)", start), field("End by (optional)", end)),
    h(
      "div",
      { class: "row" },
      button("Rehearse on the virtual rig", () => order("rehearsal", "The rehearsal has begun.", draft)),
      queue,
    ),
    rehearsalPanel(signal),
  );
}
