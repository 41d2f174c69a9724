// A technician's day at the page, in headless Chromium. With SHOTS naming a folder, every view is
// also saved there at a laptop's and a phone's width.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { pathToFileURL } from "node:url";
import { browser, Lab, RIG } from "./lab.js";

const MARKUP = `<img src=x onerror="document.title='owned'"><b>&amp;</b>`;
const PLAN = `name = '''${MARKUP}'''
step = [
  { prompt = '''Open ${MARKUP}''' },
  { prompt = "Stand clear" },
  { set = { liquid_flow = "3.7 kg/s", compressor = "on", gas_flow = "0.02 kg/s" } },
  { wait = "30 s" },
  { record = { for = "10 s", as = "baseline" } },
  { record = { for = "9 h", as = '''${MARKUP}''' } },
]
analysis = [{ kind = "slugs" }]`;
const LEAK_SWEEP = 'sweep = { flow = ["6 kg/s"], opening = ["60 %"] }\nschedule.repeats = 50';
const QUICK = 'name = "quick"\nstep = [{ set = { liquid_flow = "2 kg/s" } }, { record = { for = "3 s" } }]';

const lab = new Lab();
const chromium = await browser();
const page = await (await chromium.newContext({ viewport: { width: 1366, height: 768 } })).newPage();
/** @type {string[]} */
const errors = [];
let link = "";
/** What happens at the rig while the page waits for a yes. @type {() => unknown} */
let whileAsked = () => {};

const press = (/** @type {string} */ name) => page.getByRole("button", { name, exact: true }).click();
const open = (/** @type {string} */ name) => page.getByRole("link", { name, exact: true }).first().click();
const sees = (/** @type {string | RegExp} */ text, within = "body") =>
  page.locator(within).getByText(text).first().waitFor();
const stateIs = (/** @type {string} */ state) => sees(state, "#identity");

/** No view scrolls sideways, hides the stop, has a control with no name, or shows a user's markup as markup. @param {string} name */
async function looksRight(name, hasStop = true) {
  for (const [width, height] of [
    [390, 800],
    [1440, 900],
  ]) {
    await page.setViewportSize({ width, height });
    await page.waitForFunction(() => document.documentElement.scrollWidth <= window.innerWidth);
    if (process.env.SHOTS) {
      await page.waitForTimeout(1200);
      await page.screenshot({ path: join(process.env.SHOTS, `${name}-${width}.png`), fullPage: true });
    }
    await page.evaluate(() => window.scrollTo(0, document.body.scrollHeight));
    const stop = hasStop && (await page.locator("#stop").boundingBox());
    assert.ok(!hasStop || (stop && stop.y >= 0 && stop.x + stop.width <= width), `the stop is out of view in ${name}`);
    await page.evaluate(() => window.scrollTo(0, 0));
  }
  assert.equal(await page.locator('img[src="x"], b').count(), 0);
  assert.equal(await page.locator(":is(input, select, textarea):not([aria-label]), button:empty").count(), 0);
  assert.deepEqual(errors, []);
}

before(async () => {
  page.setDefaultTimeout(Number(process.env.PATIENCE ?? 120_000));
  page.on("pageerror", (error) => errors.push(error.stack ?? error.message));
  page.on("console", (message) => /Content.Security.Policy/.test(message.text()) && errors.push(message.text()));
  page.on(
    "request",
    (request) => /^(data|blob|file):|^http:\/\/127\.0\.0\.1:/.test(request.url()) || errors.push(request.url()),
  );
  page.on("dialog", (dialog) => {
    whileAsked();
    dialog.accept();
  });
  lab.run("run", "plans/demo.toml", "--sim");
  const spare = `[channels.'<b>P6']\nquantity = "pressure"\nposition = "48 m"\ndevice = "pressure_inputs"\ninput = "ch8"\nsignal = ["4 mA", "20 mA"]\nrange = ["0 Pa", "1 kPa"]\n`;
  lab.write(RIG, `${lab.read(RIG)}${spare}`);
  link = await lab.start(8);
});

after(async () => {
  await chromium.close();
  await lab.close();
});

test("without the token the page looks, and can stop the rig", async () => {
  await page.goto(link.split("#")[0]);
  await sees("SIMULATED");
  await sees("View only");
  await page.locator("#stop").click();
  await sees("TRIPPED: emergency stop. Every output was read back at its safe value.");
  await looksRight("locked");
  await page.goto(link);
  await page.getByText("View only").waitFor({ state: "detached" });
  assert.ok(!page.url().includes("token"));
});

test("a Reset question that was left open does not clear a newer stop", async () => {
  whileAsked = () => lab.run("stop");
  await press("Reset");
  await sees("Not done:");
  whileAsked = () => {};
  const { state, latch } = JSON.parse(lab.run("status", "--json"));
  assert.equal(state, "tripped");
  lab.run("reset", "--latch", `${latch}`);
});

test("a plan is checked, rehearsed and queued, and the queue is reordered", async () => {
  await open("Operate");
  await stateIs("idle");
  await page.getByLabel("liquid_flow", { exact: true }).fill("99 kg/s");
  await page.keyboard.press("Enter");
  await sees("Not done: liquid_flow");
  await page.getByLabel("liquid_flow", { exact: true }).fill("2 kg/s");
  await page.keyboard.press("Enter");
  await sees("liquid_flow is set");
  await stateIs("set by hand: pump");
  await sees(/^[12]\.\d+ kg\/s, pump 2\d/, ".manual");
  await open("Live");
  await sees("No run has ended");
  await sees("liquid_flow setpoint", ".u-legend");
  await sees("Limits: high_pressure at 320 kPa");
  await press("Set leak_valve by hand");
  await page.keyboard.type("10 %");
  await page.keyboard.press("Enter");
  await sees("set 10 %", ".schematic");
  await page.getByLabel("Name", { exact: true }).fill("first try");
  await press("Record");
  await stateIs("recording");
  await looksRight("by-hand");
  await page.waitForTimeout(1500);
  await press("End the record");
  await sees("liquid_flow 2 kg/s, leak_valve 10 %", '[aria-label="Results so far"]');
  await open("Operate");

  await page.getByText("Build a plan from a form").click();
  await page.getByLabel("Name of the plan").fill('my "first" plan');
  await page.getByLabel("Values of liquid_flow").fill("2 kg/s, 4 kg/s");
  await page.getByLabel("Values of leak_valve").fill("0 %,20 %, 40 %");
  await page.getByLabel("Steady channel").selectOption("P1");
  await sees('"my "first" plan": 6 runs');
  await press("Save the plan");
  await sees("saved as my-first-plan.toml");
  assert.match(lab.run("check", "plans/my-first-plan.toml"), /6 runs/);
  await looksRight("builder");
  await page.getByText("Build a plan from a form").click();

  await page.getByLabel("Choose a plan").selectOption("leak-sweep.toml");
  await sees("20 runs");
  await page.getByLabel("The plan's text").fill(QUICK.replace("liquid_flow", "liquid_flw"));
  await sees('did you mean "liquid_flow"?');
  await looksRight("mistake");
  await page
    .getByLabel("Or upload one")
    .setInputFiles({ name: "quick.toml", mimeType: "text/plain", buffer: Buffer.from(`\ufeff${QUICK}`, "utf16le") });
  await sees('"quick": 1 run');
  await press("Rehearse on the virtual rig");
  await sees("Its report");

  await press("Pause");
  await stateIs("paused");
  await press("Add to the queue");
  await sees("quick.toml is in the queue");
  await page.getByLabel("The plan's text").fill(PLAN);
  await press("Add to the queue");
  await press("Bring forward job 2");
  await sees(MARKUP, '[aria-label="Queue"] tbody tr:first-child');
  await looksRight("operate");
  await press("Resume");
});

test("the run is watched live, and stopped by keyboard", async () => {
  await sees(`Open ${MARKUP}`, "#notices");
  await looksRight("prompt");
  await page.getByRole("button", { name: "Done, go on" }).dblclick({ delay: 150 });
  await sees("Stand clear", "#notices");
  await press("Done, go on");
  await page.getByLabel("Note", { exact: true }).fill(MARKUP);
  await page.keyboard.press("Enter");
  await open("Live");
  await sees(/Shaded: \d\d slugs in dP23/);
  await sees(/3\.[67]\d\d kg\/s/, ".schematic");
  for (const text of ["▲ fault", "<b>P6", "set on"]) await sees(text, ".schematic");
  for (const text of [
    "The baseline is this run's",
    "✓ clear",
    "Third octaves, from",
    /at least 8 h \d+ min|at least 9 h/,
  ])
    await sees(text);
  await sees(MARKUP, ".log");
  await looksRight("live");

  await page.reload();
  await stateIs("running");
  await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  await sees("TRIPPED: emergency stop");
  await sees("set off", ".schematic");
  await stateIs("tripped");
  assert.equal(JSON.parse(lab.run("status", "--json")).state, "tripped");
  await looksRight("tripped");
  await press("Reset");
  await open("Operate");
  await sees("✓ completed", '[aria-label="Ended"]');
});

test("stored runs are overlaid, zoomed to single samples, excluded and downloaded", async () => {
  await open("Look back");
  await sees(MARKUP);
  await page.getByLabel("Condition").fill("air > 0.01");
  await press("Find");
  await sees("such as 0.01 kg/s");
  await page.getByLabel("Condition").fill("air == 0 kg/s");
  await press("Find");
  await sees("Found 2 runs");
  await page.getByLabel("Plot", { exact: true }).selectOption("leak.size");
  await sees("Leak size (%)", ".scatter");
  await page.getByLabel("Compare campaign 1").check();
  await page.getByLabel("Compare campaign 2").check();
  await press("Compare the ticked campaigns");
  await sees("Found 4 runs");
  await page.getByLabel("Plot", { exact: true }).selectOption("spectrum.overall_db");
  await page.getByLabel("Against", { exact: true }).selectOption("duration");
  await sees("Overall level (dB)", ".scatter");
  await sees("Each minute's lowest, mean and highest reading");
  await looksRight("history");
  await open("Run 4");
  await page.getByText("Analyse again, or delete").click();
  await press("Delete run 4");
  await sees("Deleted run 4");
  await open("demo");
  await sees("drawn as each column's lowest and highest");
  await page.getByLabel("Overlay run 2").check();
  await page.getByLabel("Overlay run 3").check();
  await sees("run 3", ".u-legend");
  await looksRight("campaign");

  await open("Run 3");
  await sees(/LEAK 1\.\d+ % at 3\d\.\d m/);
  await page.getByAltText("The hydraulic gradient").waitFor();
  await page.getByText("Analyse again, or delete").click();
  await page.getByLabel("Method").selectOption("pca");
  await press("Analyse run 3 again");
  await sees("Leak check (pca)");
  for (const name of ["P2", "liquid_flow"]) await page.getByLabel(`Plot ${name}`, { exact: true }).check();
  await sees("liquid_flow", ".u-legend");
  const samples = page.getByRole("region", { name: "Samples" }).getByRole("link", { name: "Save as SVG" });
  const [saved] = await Promise.all([page.waitForEvent("download"), samples.click()]);
  assert.match(readFileSync(await saved.path(), "utf8"), /simulated.*P1, P2 \[kPa\].*liquid_flow \[kg\/s\]/s);
  if (process.env.SHOTS) await saved.saveAs(join(process.env.SHOTS, "samples.svg"));
  await looksRight("channels");
  for (const name of ["P1", "P2", "liquid_flow"]) await page.getByLabel(`Plot ${name}`, { exact: true }).uncheck();
  await page.getByLabel("Plot hydrophone").check();
  await sees("hydrophone", ".u-legend");
  await press("Zoom in");
  await press("Later");
  for (let step = 0; step < 7; step++) await press("Zoom in");
  await sees(/^\d{2,3} good samples, every one drawn/);
  await page.getByLabel("Reason to exclude it").fill(MARKUP);
  await press("Exclude");
  await sees(`Excluded from the campaign's tables: ${MARKUP}`);
  await looksRight("run");

  const [download] = await Promise.all([page.waitForEvent("download"), press("Download")]);
  assert.equal(download.suggestedFilename(), "run-3-simulated-csv.zip");
  assert.ok(readFileSync(await download.path()).includes("run-0003-simulated.csv"));
});

test("a run gets a note and a picture in a person's name, and an earlier result is restored", async () => {
  lab.run("analyze", "leak", "3", "--method", "angle", "--store");
  await page.reload();
  await page.getByLabel("Your name").fill("José");
  await page.getByLabel("Note on this run").fill(MARKUP);
  await press("Add the note");
  await sees("José", '[aria-label="Notebook"]');
  const buffer = await page.locator("#bar").screenshot();
  await page
    .getByLabel("Add photographs or other files")
    .setInputFiles({ name: "bend.png", mimeType: "image/png", buffer });
  await page.getByAltText("bend.png").scrollIntoViewIfNeeded();
  await page.waitForFunction(() =>
    [...document.images].some(({ alt, naturalWidth }) => alt === "bend.png" && naturalWidth > 0),
  );
  await sees("Leak check (angle)");
  await press("Restore result 3");
  await page
    .getByRole("region", { name: /^Run 3/ })
    .getByText("Leak check (gradient)")
    .waitFor();
  await looksRight("notebook");
});

test("an edit of the rig file is shown and accepted, and the page then has the new rig", async () => {
  await open("Live");
  lab.write(RIG, `${lab.read(RIG)}\n[interlocks.extra_limit]\nchannel = "P2"\nabove = "320 kPa"\naction = "fail"\n`);
  await sees("interlocks.extra_limit.above is new");
  await looksRight("rig-edit");
  await press("Accept");
  await sees("extra_limit", '[aria-label="Interlocks"]');
  await stateIs("idle");
});

test("a leak shows on the pipe, with the point's parameters and the results on one screen", async () => {
  lab.write(
    "leak.toml",
    lab
      .read("plans/leak-sweep.toml")
      .replaceAll("60 s", "15 s")
      .replace(/\[sweep\].*?seed = 7/s, LEAK_SWEEP),
  );
  lab.run("submit", "leak.toml");
  await open("Live");
  await sees("flow 6 kg/s, opening 60 %", '[aria-label="Now"]');
  await sees(/LEAK of \d\.\d % at 3\d\.\d m/, '[aria-label="The loop"]');
  await looksRight("leak");
  // The loop keeps a phone's layout until the next readings are drawn, which is before the request after them.
  for (const _ of [1, 2]) await page.waitForRequest(/live\?seconds/);
  for (const name of ["The loop", "Now", "Results so far", "Pressure", "Mass flow", "Gas mass flow"]) {
    const box = await page.getByRole("region", { name, exact: true }).boundingBox();
    assert.ok(box && box.y + box.height <= 900, `${name} ends at ${box && box.y + box.height}`);
  }
  await press("Change the size of Pressure");
  await page.reload();
  await page.locator('.large[aria-label="Pressure"]').waitFor();
  lab.run("abort");
  await stateIs("idle");
});

test("the page says when it has lost the daemon, and when a new one has another token", async () => {
  await open("Live");
  await lab.stop();
  await sees("NO CONNECTION to the daemon");
  assert.match(await page.title(), /no connection/);
  await looksRight("lost");
  await lab.start(8, Number(new URL(link).port));
  await stateIs("idle");
  await sees("View only");
});

test("the reports need nothing but their own file, and keep markup as text", async () => {
  await page.goto(pathToFileURL(join(lab.folder, "flowloop-reports/campaign-0001.html")).href);
  await sees("3 of 3 runs completed");
  await looksRight("report", false);
  await page.goto(pathToFileURL(join(lab.folder, "flowloop-reports/campaign-0003.html")).href);
  await sees(MARKUP, "h1");
  await sees("ended as aborted: emergency stop");
  await looksRight("report-stopped", false);
});

test("the slug matrix's report prints on 12 pages or fewer", async () => {
  await lab.stop();
  lab.write(RIG, lab.read(RIG).replace("48 kHz", "8 kHz"));
  lab.run("run", "plans/slug-matrix.toml", "--sim", "--db", "matrix.db");
  await page.goto(pathToFileURL(join(lab.folder, "matrix-reports/campaign-0001.html")).href);
  const printed = await page.pdf({
    format: "A4",
    ...(process.env.SHOTS && { path: join(process.env.SHOTS, "matrix.pdf") }),
  });
  const pages = printed.toString("latin1").match(/\/Type \/Page\b/g)?.length ?? 0;
  assert.ok(pages > 1 && pages <= 12, `${pages} pages`);
});
