// The stored campaigns, and one campaign with its runs.

import { call, explain, request, tell } from "./api.js";
import { badge, button, card, field, fill, h, table } from "./dom.js";
import { explorer } from "./explorer.js";
import { localTime, outcome } from "./format.js";
import { searchCard } from "./search.js";

/** @import { Campaign, CampaignDetails, Rig, RunRow, View } from "./types.js" */

/** @param {boolean} simulated */
export function simulatedMark(simulated) {
  return simulated && h("span", { class: "badge simulated" }, "SIMULATED");
}

/** @param {RunRow} run */
export function remarks({ reason, warnings }) {
  return [...(reason ? [reason] : []), ...warnings].map((remark) => h("small", {}, `▲ ${remark}`));
}

/** @param {RunRow[]} runs @param {boolean} stored @param {(run: RunRow) => Node} [chooser] */
export function runsTable(runs, stored, chooser) {
  const row = (/** @type {RunRow} */ run) => [
    ...(chooser ? [chooser(run)] : []),
    h(
      "span",
      {},
      stored ? h("a", { href: `#run/${run.id}` }, `Run ${run.id}`) : `Run ${run.id}`,
      h("small", {}, run.label),
    ),
    h("span", {}, outcome(run.status), run.excluded !== null && badge("warn", "excluded")),
    h("span", {}, ...run.findings.map((finding) => h("div", {}, finding)), ...remarks(run)),
  ];
  return h(
    "div",
    { class: "runs" },
    table([...(chooser ? ["Overlay"] : []), "Run", "Status", "Results"], runs.map(row)),
  );
}

/** The report and the exports of some runs. @param {string} query */
export function downloads(query) {
  const format = h(
    "select",
    {},
    ...(document.body.dataset.formats ?? "").split(" ").map((name) => h("option", {}, name)),
  );
  // It is fetched before it is saved, so that a refusal is told and not saved as the file.
  const save = button("Download", async () => {
    save.disabled = true;
    try {
      const response = await request(`export?${query}&format=${format.value}`);
      const href = URL.createObjectURL(await response.blob());
      h("a", {
        href,
        download: /"(.*)"/.exec(response.headers.get("Content-Disposition") ?? "")?.[1] ?? "export.zip",
      }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    } catch (error) {
      tell(`Not exported: ${explain(error)}.`, false);
    }
    save.disabled = false;
  });
  return h(
    "div",
    { class: "row" },
    h("a", { class: "button", href: `/api/report?${query}`, target: "_blank" }, "Open the report"),
    field("Export as", format),
    save,
  );
}

/** @type {View} */
export async function history(node, signal) {
  /** @type {{ campaigns: Campaign[] }} */
  const { campaigns } = await call("campaigns", { signal });
  /** @type {Rig} */
  const rig = await call("rig", { signal });
  const [finder, ticked] = [searchCard(signal), new Set()];
  const compare = button("Compare the ticked campaigns", async () => {
    // A campaign that was continued has runs under several numbers.
    const attempts = new Set();
    for (const id of ticked) {
      /** @type {CampaignDetails | null} */
      const found = await call(`campaigns/${id}`, { signal }).catch(() => null);
      for (const attempt of found?.runs.map((run) => run.campaign) ?? [id]) attempts.add(attempt);
    }
    if (attempts.size > 0) finder.search([...attempts].map((id) => `campaign == ${id}`).join(" or "));
    else tell("Tick campaigns that have runs first.", false);
  });
  const row = (/** @type {Campaign} */ own) => [
    h("input", {
      type: "checkbox",
      "aria-label": `Compare campaign ${own.id}`,
      onchange: () => ticked.delete(own.id) || ticked.add(own.id),
    }),
    ...cells(own),
  ];
  const cells = (/** @type {Campaign} */ { id, name, started_utc, status, reason, simulated, count }) => [
    h(
      "span",
      {},
      h("a", { href: `#campaign/${id}` }, name),
      " ",
      simulatedMark(simulated),
      h("small", {}, localTime(started_utc)),
    ),
    count,
    h("span", {}, outcome(status), h("small", {}, reason)),
  ];
  fill(
    node,
    campaigns.length > 0 && finder.node,
    card(
      "Campaigns",
      campaigns.length
        ? h(
            "div",
            { class: "log", tabindex: 0 },
            table(["Compare", "Campaign", "Runs", "Status"], campaigns.toReversed().map(row)),
          )
        : "Nothing has been recorded yet.",
      campaigns.length > 0 && h("div", { class: "row" }, compare),
    ),
    card(
      "Readings of the last 30 days",
      explorer(
        rig.channels.filter((channel) => !channel.stream),
        () => "trend?",
        signal,
        { isTrend: true },
      ).node,
    ),
  );
}

/** @type {View} */
export async function campaign(node, signal, id) {
  /** @type {CampaignDetails} */
  const found = await call(`campaigns/${id}`, { signal });
  /** @type {Set<number>} */
  const overlaid = new Set();
  const samples = explorer(
    found.channels,
    () => (overlaid.size ? `series?runs=${[...overlaid].join()}&` : `series?campaign=${id}&`),
    signal,
    found,
  );
  const hint = h(
    "p",
    { class: "hint" },
    "The whole campaign, from its first run's start. Tick runs below to overlay them, each from its own start.",
  );
  const chooser = (/** @type {RunRow} */ run) => {
    const onchange = () => {
      if (!overlaid.delete(run.id)) overlaid.add(run.id);
      samples.reset();
    };
    return h("input", { type: "checkbox", "aria-label": `Overlay run ${run.id}`, onchange });
  };
  fill(
    node,
    card(
      found.name,
      h(
        "p",
        {},
        outcome(found.status),
        simulatedMark(found.simulated),
        ` ${localTime(found.started_utc)} `,
        h("small", {}, found.reason),
      ),
      found.runs.length > 0 && downloads(`campaign=${id}`),
    ),
    card("Samples", hint, samples.node),
    card("Runs", runsTable(found.runs, true, chooser)),
  );
}
