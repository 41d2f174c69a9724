// Calls the daemon. The page polls and keeps no stream open, since a browser allows only a few
// connections to one address, and the emergency stop must always find one free.

import { button, byId, fill, h } from "./dom.js";

const TOKEN = "flowloop-token";
const NAME = "flowloop-name";

export class Refusal extends Error {
  /** @param {{ error?: string, problems?: { line: number | null, message: string, help: string | null }[] }} reply */
  constructor(reply, status = 0) {
    super(reply.error ?? "the daemon refused");
    this.problems = reply.problems ?? [];
    this.status = status;
  }
}

/** @param {string} token */
export function keepToken(token) {
  localStorage.setItem(TOKEN, token);
}

/** The journal and the notebook keep it with all that this page does. @param {string} name */
export function keepName(name) {
  localStorage.setItem(NAME, name);
}

export const userName = () => localStorage.getItem(NAME) ?? "";

/**
 * A POST if there is a body.
 * @param {string} route @param {{ body?: object, signal?: AbortSignal }} options
 */
export async function request(route, { body, signal } = {}) {
  const headers = {
    Authorization: `Bearer ${localStorage.getItem(TOKEN) ?? ""}`,
    "Flowloop-User": encodeURIComponent(userName().trim() || "somebody at the page"),
  };
  const sent = body ? { method: "POST", body: body instanceof Blob ? body : JSON.stringify(body) } : {};
  const response = await fetch(`/api/${route}`, { ...sent, headers, signal: signal ?? null });
  if (response.status === 401) throw new Refusal({ error: "this page may only look; unlock it first" });
  if (!response.ok) throw new Refusal(await response.json(), response.status);
  return response;
}

/** @template T @param {string} route @param {Parameters<typeof request>[1]} options @returns {Promise<T>} */
export async function call(route, options = {}) {
  return (await request(route, options)).json();
}

/** @param {unknown} error */
export function explain(error) {
  return error instanceof Refusal ? error.message : "the daemon did not answer";
}

let fading = 0;

/** Good news fades, and bad news stays until it is closed. @param {string} text */
export function tell(text, good = true) {
  const [line, close] = [byId("message"), () => fill(byId("message"))];
  const words = h("span", {}, `${good ? "✓" : "✕"} ${text}`);
  fill(line, h("p", { class: `banner ${good ? "good" : "bad"}` }, words, button("Close", close)));
  clearTimeout(fading);
  if (good) fading = window.setTimeout(close, 5000);
}

/** Gives an order, says what came of it, and gives whether it was taken. @param {string} route @param {string} done */
export async function order(route, done, body = {}) {
  try {
    await call(route, { body });
    tell(done);
    return true;
  } catch (error) {
    tell(`Not done: ${explain(error)}.`, false);
    return false;
  }
}

/**
 * Asks again and again until the signal is aborted. `take` gets null when there is no answer in time.
 * @template T @param {() => string} route @param {AbortSignal} signal @param {(reply: T | null) => void} take
 */
export async function poll(route, signal, take, pause = 500) {
  while (!signal.aborted) {
    /** @type {T | null} */
    const reply = await call(route(), { signal: AbortSignal.any([signal, AbortSignal.timeout(3000)]) }).catch(
      () => null,
    );
    try {
      if (!signal.aborted) take(reply);
    } catch (error) {
      // One bad drawing must not freeze the page on old readings.
      reportError(error);
    }
    await new Promise((wake) => setTimeout(wake, pause));
  }
}
