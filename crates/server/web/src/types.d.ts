// What the daemon's API gives. docs/daemon.md says what each field means.

export interface Job {
  id: number;
  name: string;
  shortest_s: number;
  start_utc: string | null;
  end_by_utc: string | null;
  state: string;
  reason: string | null;
}

export interface Status {
  state: string;
  rig: string;
  simulated: boolean;
  trip: string | null;
  latch: number | null;
  safe: boolean | null;
  not_read_back: string[];
  fault: string | null;
  set_by_hand: string[];
  runs_total: number;
  recording: { name: string; lasted_s: number } | null;
  recorded: number | null;
  job: {
    id: number;
    name: string;
    point: number | null;
    label: string | null;
    points: number;
    remaining_s: number;
  } | null;
  step: string | null;
  slugs: { count: number; frequency_hz: number } | null;
  prompt: { id: number; text: string; channel: string | null } | null;
  remaining_s: number;
  queue: Job[];
  ended: Job[];
  readings: { channel: string; value: number | null; quality: string }[];
}

/** A value in SI is shown as value * scale + offset. */
export interface Unit {
  symbol: string;
  scale: number;
  offset: number;
}

export interface Channel {
  name: string;
  quantity: string;
  position_m: number | null;
  between_m: [number, number] | null;
  gas: boolean;
  difference: boolean;
  stream: boolean;
  limits: { interlock: string; level: number }[];
  unit: Unit;
}

export interface Rig {
  length_m: number | null;
  length_unit: Unit;
  analyses: string[];
  leak_methods: string[];
  bends_m: [number, number][];
  elevation_m: [number, number][];
  sections: { from_m: number; to_m: number; of_main_bore: number }[];
  fittings_m: number[];
  channels: Channel[];
  outputs: { name: string; position_m: number | null; leak: boolean }[];
  setpoints: { name: string; switch: boolean; limits: string; output: number; channel: string | null }[];
  interlocks: { name: string; watches: string; action: string }[];
}

/** Times and values, with null where the line breaks. */
export type Trace = [number[], (number | null)[]];

export interface Sound {
  channel: string;
  reference: string;
  frequency_hz: number[];
  psd_db: number[];
  time_s: number[];
  centre_hz: number[];
  level_db: number[][];
}

export interface Live {
  traces: Record<string, Trace>;
  /** By the channel that each control loop holds. */
  setpoints: Record<string, Trace>;
  /** The last two seconds' mean, or for a sound its rms. */
  levels: Record<string, number | null>;
  baseline: Record<string, number>;
  slugs: { channel: string; spans_s: [number, number][] } | null;
  sounds: Sound[];
  outputs: (string | null)[];
  interlocks: string[];
  step: { waits_for: string; left_s: [number, number] } | null;
  log: { utc: string; kind: string; text: string }[];
}

export interface Checked {
  name: string;
  points: string[];
  shortest_s: number;
  longest_s: number;
  disk_bytes: number;
  warnings: string[];
}

export interface Rehearsal {
  name: string;
  done: number;
  status: string;
  reason: string | null;
  runs: RunRow[];
}

export interface RunRow {
  id: number;
  label: string;
  status: string;
  reason: string | null;
  excluded: string | null;
  warnings: string[];
  findings: string[];
  campaign: number;
  plan: string;
  simulated: boolean;
  numbers: Record<string, { si: number; unit: Unit }>;
  leaks: { position_m: number | null; interval_m: [number, number] | null; flow_fraction: number | null }[] | null;
}

export interface Campaign {
  id: number;
  name: string;
  started_utc: string | null;
  status: string;
  reason: string | null;
  simulated: boolean;
  count: number;
}

export interface Stored {
  name: string;
  unit: Unit;
}

export interface CampaignDetails extends Campaign {
  runs: RunRow[];
  channels: Stored[];
}

export interface RunDetails extends RunRow {
  started_utc: string | null;
  duration_s: number;
  channels: Stored[];
  events: { t: number; kind: string; text: string }[];
  blocks: { title?: string; words?: string; table?: string[][] }[];
}

export interface Series {
  span_s: [number, number];
  traces: { name: string; samples: number; points: Trace }[];
  windows_s: [number, number][];
}

/** A view draws itself in a node. It may follow the status, and must stop when its signal is aborted. */
export type View = (node: HTMLElement, signal: AbortSignal, id: string) => Promise<void>;

declare global {
  const uPlot: typeof import("uplot");
}
