// A scratch folder with the examples, a daemon on it, and a browser. FLOWLOOP names the program.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

const PROGRAM = process.env.FLOWLOOP ?? "flowloop";
export const RIG = "rigs/glycerol-loop.toml";

export class Lab {
  folder = mkdtempSync(join(tmpdir(), "flowloop-page-"));
  // Each lab is a computer of its own, so that its latch bars no other.
  place = { cwd: this.folder, env: { ...process.env, FLOWLOOP_STATE_DIR: join(this.folder, ".state") } };
  /** @type {import("node:child_process").ChildProcess | null} */
  daemon = null;

  constructor() {
    this.run("init", ".");
  }

  /** @param {string[]} words */
  run(...words) {
    return execFileSync(PROGRAM, words, { ...this.place, encoding: "utf8", stdio: "pipe" });
  }

  /** @param {string} name */
  read(name) {
    return readFileSync(join(this.folder, name), "utf8");
  }

  /** @param {string} name @param {string} text */
  write(name, text) {
    writeFileSync(join(this.folder, name), text);
  }

  /** Gives the page's link. @param {number} speed */
  async start(speed, port = 0) {
    const words = ["daemon", "--rig", RIG, "--sim", "--speed", `${speed}`, "--listen", `127.0.0.1:${port}`];
    const daemon = spawn(PROGRAM, words, { ...this.place, stdio: ["ignore", "pipe", "ignore"] });
    this.daemon = daemon;
    await once(daemon.stdout, "data");
    return /** @type {string} */ (JSON.parse(this.run("page", "--json")).url);
  }

  async stop() {
    const daemon = this.daemon;
    this.daemon = null;
    if (daemon?.kill()) await once(daemon, "exit");
  }

  async close() {
    await this.stop();
    rmSync(this.folder, { recursive: true });
  }
}

/** CHROMIUM names it, if it is not on the path. */
export function browser() {
  const places = (process.env.PATH ?? "")
    .split(delimiter)
    .flatMap((folder) => ["chromium", "chromium-browser", "google-chrome"].map((name) => join(folder, name)));
  return chromium.launch({ executablePath: process.env.CHROMIUM ?? places.find(existsSync) ?? "chromium" });
}
