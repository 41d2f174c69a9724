export type * from "./replies.js";

/** Times and values, with null where the line breaks. */
export type Trace = [number[], (number | null)[]];

/** A view draws itself in a node. It may follow the status, and must stop when its signal is aborted. */
export type View = (node: HTMLElement, signal: AbortSignal, id: string) => Promise<void>;

declare global {
  const uPlot: typeof import("uplot");
}
