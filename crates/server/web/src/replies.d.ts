// Made from the Rust types by ../../src/typescript.rs. Do not edit it.

/**
 * What a request may do.
 */
export type Access = { may_act: boolean,
/**
 * Whoever may look may do this.
 */
may_stop: boolean, };

export type Amount = { si: number, unit: Unit, };

export type Announcement = { utc: string, kind: string, text: string, };

export type Block = { "title": string } | { "words": string } | { "table": Array<Array<string>> };

export type Campaign = {
/**
 * Of its runs.
 */
count: number, id: number, name: string,
/**
 * Empty, and `null` in JSON, for an imported file that does not say.
 */
started_utc: string | null, status: RunStatus, reason: string | null,
/**
 * `None` for a real rig, and for an imported simulation whose seed is not known.
 */
simulator_seed: number | null, simulated: boolean,
/**
 * How many runs its plan has, where that is known.
 */
planned_runs: number | null, program_version: string, ended_safe: boolean | null,
/**
 * The outputs that were sent their safe values at its end, and cannot show it.
 */
not_read_back?: Array<string>, };

export type CampaignDetails = { runs: Array<RunRow>, channels: Array<Stored>,
/**
 * Of its runs.
 */
count: number, id: number, name: string,
/**
 * Empty, and `null` in JSON, for an imported file that does not say.
 */
started_utc: string | null, status: RunStatus, reason: string | null,
/**
 * `None` for a real rig, and for an imported simulation whose seed is not known.
 */
simulator_seed: number | null, simulated: boolean,
/**
 * How many runs its plan has, where that is known.
 */
planned_runs: number | null, program_version: string, ended_safe: boolean | null,
/**
 * The outputs that were sent their safe values at its end, and cannot show it.
 */
not_read_back?: Array<string>, };

export type CampaignList = { campaigns: Array<Campaign>, };

export type Channel = { name: string, quantity: string, position_m: number | null, between_m: [number, number] | null, gas: boolean, difference: boolean, stream: boolean, unit: Unit, limits: Array<LimitOutline>, };

/**
 * A plan that has no mistakes.
 */
export type Checked = { name: string,
/**
 * Each run's parameters.
 */
points: Array<string>, shortest_s: number, longest_s: number, disk_bytes: number, warnings: Array<string>, };

export type Correction = { utc: string, author: string | null, why: string,
/**
 * A sentence for each thing that it changed.
 */
changes: Array<string>, undone_utc: string | null, undone_by: string | null, };

export type Drawn = { svg: string, };

export type Figure = {
/**
 * Its file's, less the ending.
 */
name: string, caption: string, svg: string, };

export type FoundRuns = {
/**
 * How many meet the condition.
 */
count: number,
/**
 * The first of them.
 */
runs: Array<RunRow>, };

export type InterlockOutline = { name: string, watches: string, action: string, };

export type InterlockState = "clear" | "no reading" | "past its limit" | "tripped";

export type Job = { id: number, name: string, file: string, shortest_s: number, start_utc: string | null, end_by_utc: string | null, state: JobState, reason: string | null,
/**
 * Who submitted it.
 */
author: string | null, };

export type JobState = "queued" | "running" | "cancelled" | "completed" | "failed" | "aborted" | "interrupted";

export type LatestValue = { channel: string,
/**
 * In SI.
 */
value: number | null, unit: string, quality: string, difference: boolean,
/**
 * The value with the unit that people read it in.
 */
shown: string | null, };

export type Leak = { start_s: number,
/**
 * When it closed again, if it did.
 */
end_s: number | null,
/**
 * If it opened slowly or in stages, when it had the size that is given.
 */
grew_until_s?: number,
/**
 * When a method that works sample by sample had seen enough.
 */
detected_s: number | null, position_m: number | null,
/**
 * Intervals are 95 %.
 */
interval_m: [number, number] | null,
/**
 * Of the leak-free flow.
 */
flow_fraction: number | null, flow_fraction_interval: [number, number] | null, mass_flow_kg_per_s: number | null,
/**
 * Why the position or the size is not known.
 */
reason: string | null, };

export type LimitOutline = { interlock: string, level: number, };

export type Line = { name: string, x: Array<number>,
/**
 * Null where the line breaks.
 */
y: Array<number | null>,
/**
 * With these it is drawn as points, each with its name.
 */
titles?: Array<string>, };

/**
 * The last seconds of the rig. Times are counted back from now.
 */
export type Live = { traces: { [key in string]: Trace },
/**
 * By the channel that each control loop holds.
 */
setpoints: { [key in string]: Trace },
/**
 * The last two seconds' mean, or for a sound its rms.
 */
levels: { [key in string]: number | null }, baseline: { [key in string]: number }, sounds: Array<Sound>, outputs: Array<string | null>, interlocks: Array<InterlockState>, step: LiveStep | null, log: Array<Announcement>, slugs: LiveSlugs | null, };

export type LiveSlugs = { channel: string, spans_s: Array<[number, number]>, };

export type LiveStep = { waits_for: string,
/**
 * At least and at most.
 */
left_s: [number, number], };

export type LogEntry = { t: number,
/**
 * `step`, `settled`, `condition`, `tare`, `note`, `warning`, `fault` or `safe`.
 */
kind: string, text: string, };

export type ManualRun = { name: string, lasted_s: number, };

export type NamedTrace = { name: string,
/**
 * How many good samples it stands for.
 */
samples: number, points: Trace, };

export type NoteKind = "note" | "tag" | "file";

export type NotebookEntry = { id: number, utc: string, author: string | null, kind: NoteKind,
/**
 * For a file, its name.
 */
text: string, bytes: number | null, };

export type OtherBore = { from_m: number, to_m: number, of_main_bore: number, };

export type OutputOutline = { name: string, position_m: number | null, leak: boolean, };

export type Panel = { label: string, lines: Array<Line>, };

export type PlanFile = { file: string, plan: string, };

export type PlanList = { folder: string, rig: string, plans: Array<PlanFile>, };

export type Plotted = { svg: string, caption: string,
/**
 * The key and the name of each correlation that it could have.
 */
curves: Array<[string, string]>, };

export type Prompt = { id: number, text: string, channel: string | null,
/**
 * The words to choose from, if the answer is one.
 */
choices: Array<string>, };

export type Rehearsal = { name: string,
/**
 * From 0 to 1.
 */
done: number, status: RunStatus, reason: string | null,
/**
 * Empty until it has ended.
 */
runs: Array<RunRow>, };

export type Rig = { length_m: number | null, length_unit: Unit,
/**
 * The kinds that suit it.
 */
analyses: Array<string>, leak_methods: Array<string>, bends_m: Array<[number, number]>,
/**
 * Places, each with its height.
 */
elevation_m: Array<[number, number]>, sections: Array<OtherBore>, fittings_m: Array<number>, channels: Array<Channel>, outputs: Array<OutputOutline>, setpoints: Array<SetpointOutline>,
/**
 * The outputs that a person sets.
 */
manual_outputs: Array<string>, interlocks: Array<InterlockOutline>, };

export type RigEdit = {
/**
 * It is another after each further edit.
 */
id: number, changes: Array<string>, needs_accepting: boolean,
/**
 * Why the files cannot be used.
 */
mistake: string | null, };

export type RunDetails = { channels: Array<Stored>, events: Array<LogEntry>, blocks: Array<Block>,
/**
 * For each of `versions`: how it came about, and what it found.
 */
versions_in_words: Array<[string, string]>,
/**
 * Each result as the terminal shows it, in the reply for one run alone.
 */
results: Array<string> | null, findings: Array<string>, leaks: Array<Leak> | null,
/**
 * By the names that a search for runs takes.
 */
numbers: { [key in string]: Amount }, id: number, campaign: number, plan: string, point: number, repeat: number, status: RunStatus, reason: string | null, simulated: boolean,
/**
 * The run that this one is a copy of, which `calibrate apply` made in version 0.3.0 and earlier.
 */
source_run: number | null,
/**
 * Empty, and `null` in JSON, for an imported file that does not say.
 */
started_utc: string | null, duration_s: number, parameters: Record<string, unknown>,
/**
 * Its parameters in one line, or the name of the file that it was imported from.
 */
label: string,
/**
 * Why it is left out of its campaign's tables, if it is.
 */
excluded: string | null,
/**
 * Where its readings disagree with each other, or with the rig file. They are its first warnings too.
 */
doubts: Array<string>,
/**
 * Gaps, flagged samples and whatever else should be known before the results are used.
 */
warnings: Array<string>,
/**
 * One for each of the results.
 */
versions: Array<Version>, corrections: Array<Correction>, notebook: Array<NotebookEntry>, };

/**
 * A run with its results in a few words each.
 */
export type RunRow = {
/**
 * Each result as the terminal shows it, in the reply for one run alone.
 */
results: Array<string> | null, findings: Array<string>, leaks: Array<Leak> | null,
/**
 * By the names that a search for runs takes.
 */
numbers: { [key in string]: Amount }, id: number, campaign: number, plan: string, point: number, repeat: number, status: RunStatus, reason: string | null, simulated: boolean,
/**
 * The run that this one is a copy of, which `calibrate apply` made in version 0.3.0 and earlier.
 */
source_run: number | null,
/**
 * Empty, and `null` in JSON, for an imported file that does not say.
 */
started_utc: string | null, duration_s: number, parameters: Record<string, unknown>,
/**
 * Its parameters in one line, or the name of the file that it was imported from.
 */
label: string,
/**
 * Why it is left out of its campaign's tables, if it is.
 */
excluded: string | null,
/**
 * Where its readings disagree with each other, or with the rig file. They are its first warnings too.
 */
doubts: Array<string>,
/**
 * Gaps, flagged samples and whatever else should be known before the results are used.
 */
warnings: Array<string>,
/**
 * One for each of the results.
 */
versions: Array<Version>, corrections: Array<Correction>, notebook: Array<NotebookEntry>, };

export type RunStatus = "running" | "completed" | "failed" | "aborted" | "interrupted";

export type RunningJob = { id: number, name: string, point: number | null,
/**
 * That point's parameters, as the plan wrote them.
 */
label: string | null, points: number, remaining_s: number,
/**
 * Why its last run failed, until the next one starts.
 */
failure: string | null, };

export type Series = {
/**
 * All that there is, whatever part of it was asked for.
 */
span_s: [number, number], traces: Array<NamedTrace>, windows_s: Array<[number, number]>, };

export type SetpointOutline = { name: string, switch: boolean, limits: string,
/**
 * Its place among the outputs.
 */
output: number, channel: string | null, };

/**
 * Panels one above the other.
 */
export type Sketch = { title: string,
/**
 * The label of the axis that all panels share.
 */
across: string, panels: Array<Panel>, };

/**
 * So far in the window that is being recorded.
 */
export type SlugCount = { count: number, frequency_hz: number, };

export type Sound = { channel: string, reference: string, frequency_hz: Array<number>, psd_db: Array<number>, centre_hz: Array<number>, time_s: Array<number>,
/**
 * For each time, the level in each band.
 */
level_db: Array<Array<number>>, };

export type State = "starting" | "idle" | "running" | "recording" | "paused" | "prompting" | "waiting" | "stopping" | "tripped" | "fault";

/**
 * The daemon's status.
 */
export type Status = { state: State, rig: string, simulated: boolean,
/**
 * The cause of the latch.
 */
trip: string | null,
/**
 * The latch's id, which changes with each stop or trip.
 */
latch: number | null,
/**
 * Whether the outputs are confirmed at their safe values. `None` while they are in use, or on their way there.
 */
safe: boolean | null,
/**
 * The outputs that took their safe values, and cannot show it.
 */
not_read_back: Array<string>,
/**
 * The safe setting of each output that only a person can set, such as `needle to 0 %`.
 */
manual: Array<string>, fault: string | null,
/**
 * An edit of the rig's files that is not in force yet. No job starts meanwhile.
 */
rig_edit: RigEdit | null,
/**
 * It goes up each time that an edit comes into force.
 */
rig_version: number,
/**
 * The outputs that are away from their safe values while no job runs.
 */
set_by_hand: Array<string>, job: RunningJob | null,
/**
 * The run that is being recorded by hand, and the id of the last one.
 */
recording: ManualRun | null, recorded: number | null, step: string | null, slugs: SlugCount | null, leak_watch: Watched | null, prompt: Prompt | null, remaining_s: number, queue: Array<Job>, ended: Array<Job>, readings: Array<LatestValue>, runs_total: number, trips_total: number, };

export type Stored = { name: string, unit: Unit, };

/**
 * A plan that has been queued.
 */
export type Submitted = { id: number, name: string, rig: string, points: number, shortest_s: number, warnings: Array<string>, };

/**
 * Times and values, with null where the line breaks.
 */
export type Trace = [Array<number>, Array<number | null>];

/**
 * A unit for another program: a value in SI is shown as value × scale + offset.
 */
export type Unit = { symbol: string, scale: number, offset: number, };

/**
 * What is known of a result beside its figures.
 */
export type Version = {
/**
 * Its analysis's, such as `slugs` or `leak_2`.
 */
name: string, current: boolean,
/**
 * Whether the plan asked for it.
 */
planned: boolean,
/**
 * Whether something that it rests on has changed since.
 */
outdated: boolean,
/**
 * The runs that gave its baseline.
 */
rests_on: Array<number>, utc: string | null, author: string | null,
/**
 * Why flowloop worked it out again.
 */
cause: string | null, };

export type WatchState = "waiting" | "learning" | "watching" | "leak";

/**
 * What the leak watch can see now.
 */
export type Watched = {
/**
 * The same for people, in their units.
 */
text: string, state: WatchState, reason: string | null,
/**
 * The smallest leak midway along the line that it could see now, as a share of the flow.
 */
detectable_fraction: number | null,
/**
 * The share by which the outlet's meter read higher than the inlet's, when the leak-free state was learned.
 */
meter_bias: number | null,
/**
 * Their times are those of [`Second::t`].
 */
leaks: Array<Leak>, };
