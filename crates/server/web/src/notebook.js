// A run's notes, tags and files, and its earlier results.

import { explain, keepName, order, request, tell, userName } from "./api.js";
import { badge, button, card, field, form, h, table } from "./dom.js";
import { localTime } from "./format.js";

/** @import { RunDetails } from "./types.js" */

/** @param {RunDetails} run @param {RunDetails["notebook"][number]} entry */
function content(run, { id, kind, text }) {
  if (kind !== "file") return text;
  const src = `/api/runs/${run.id}/files/${id}`;
  return h(
    "div",
    { class: "attached" },
    /\.(jpe?g|png|gif|webp)$/i.test(text) && h("img", { src, alt: text, loading: "lazy" }),
    /\.(mp4|webm)$/i.test(text) && h("video", { src, controls: true, preload: "none" }),
    h("a", { href: src, download: text }, text),
  );
}

/** @param {RunDetails} run @param {"note" | "tag"} kind @param {string} label @param {() => unknown} done */
function adder(run, kind, label, done) {
  const [text, send] = [h("input", { required: true }), h("button", {}, `Add the ${kind}`)];
  const add = async () => {
    send.disabled = true;
    if (await order(`runs/${run.id}/${kind}`, `The ${kind} is kept.`, { text: text.value })) done();
    else send.disabled = false;
  };
  return form(add, field(label, text), send);
}

/** @param {RunDetails} run @param {() => unknown} done */
function uploader(run, done) {
  const upload = async () => {
    chooser.disabled = true;
    try {
      for (const file of chooser.files ?? []) {
        await request(`runs/${run.id}/files?name=${encodeURIComponent(file.name)}`, { body: file });
      }
      tell("The files are kept with the run.");
    } catch (error) {
      tell(`Not every file was kept: ${explain(error)}.`, false);
    }
    done();
  };
  /** @type {HTMLInputElement} */
  const chooser = h("input", { type: "file", multiple: true, onchange: upload });
  return field("Add photographs or other files", chooser);
}

/** @param {RunDetails} run @param {() => unknown} done */
export function notebook(run, done) {
  const row = (/** @type {RunDetails["notebook"][number]} */ entry) => {
    const { kind, text } = entry;
    const remove = async () =>
      confirm(`Take the ${kind} "${text}" away?`) &&
      (await order(`runs/${run.id}/remove`, `The ${kind} is gone.`, { kind, text })) &&
      done();
    return [
      kind,
      content(run, entry),
      h("span", {}, localTime(entry.utc), h("small", {}, entry.author)),
      kind !== "note" && button("Remove", remove, { "aria-label": `Remove ${text}` }),
    ];
  };
  /** @type {HTMLInputElement} */
  const name = h("input", { value: userName(), size: 14, oninput: () => keepName(name.value) });
  return card(
    "Notebook",
    run.notebook.length > 0 && table(["Kind", "Entry", "Added", "Change"], run.notebook.map(row)),
    h("div", { class: "row" }, field("Your name", name), uploader(run, done)),
    adder(run, "note", "Note on this run", done),
    adder(run, "tag", "Tag, as one word", done),
  );
}

/** Nothing if each analysis has had one result. @param {RunDetails} run @param {() => unknown} done */
export function versions(run, done) {
  const rows = run.versions.map(({ name, current }, index) => {
    const number = index + 1;
    const restore = async () => (await order(`runs/${run.id}/restore`, "It counts again.", { number })) && done();
    const state = current
      ? badge("good", "current")
      : button("Restore", restore, { "aria-label": `Restore result ${number}` });
    return [number, name, ...run.versions_in_words[index], state];
  });
  const hasEarlier = run.versions.some(({ current }) => !current);
  return hasEarlier && card("All results", table(["Number", "Analysis", "Made", "Found", "State"], rows));
}
