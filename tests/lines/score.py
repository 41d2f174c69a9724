"""Scores flowloop's default leak verdict on simulated lines, and fails unless it meets the targets.

For void probes, "found" is the count of slugs, and "placed" is their duration, velocity and length as well.
For a leak in the baseline, "found" is no new leak, with a remark that says by how much the meters differ.
"""

import argparse
import json
import math
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from judge import Answer, Marks, judge
from truth import KINDS, Truth, read

LEAST_SHARE = 0.9
MOST_FALSE_ALARMS = 0.01
COLUMNS = (
    "Kind",
    "Records",
    "Found, %",
    "Placed, %",
    "Wrong count, %",
    "Cannot tell, %",
    "False alarms, %",
    "Place in interval, % (of)",
    "Size in interval, % (of)",
    "Median error, %",
    "95th percentile, %",
    "Seconds",
)


@dataclass
class Result:
    truth: Truth
    marks: Marks
    seconds: float


def fetch(folder: Path, kind: str, seed: int) -> tuple[Path, Truth]:
    stem = folder / f"{kind}-{seed}"
    if not stem.with_suffix(".truth.json").exists():
        # The simulators are slow to import, and kept records do not need them.
        import kinds

        kinds.make(kind, seed).write(stem)
    return stem, read(stem.with_suffix(".truth.json"))


def ask(binary: str, stem: Path, truth: Truth) -> Answer:
    analysis, options = ("slugs", ["--channel", "A1"]) if truth.slugs else ("leak", ["--baseline", truth.baseline])
    command = [binary, "analyze", analysis, f"{stem}.csv", "--rig", f"{stem}.rig.toml", *options, "--json"]
    try:
        done = subprocess.run(command, check=False, capture_output=True, text=True, timeout=120)
    except subprocess.TimeoutExpired:
        return {"failure": "There was no answer in two minutes."}
    try:
        answer: Answer = json.loads(done.stdout)
    except json.JSONDecodeError:
        answer = {}
    return answer if "verdict" in answer or "count" in answer else {"failure": (done.stderr or done.stdout).strip()}


def brief(value: object) -> str:
    return json.dumps(json.loads(json.dumps(value, default=vars), parse_float=lambda text: round(float(text), 4)))


def run(binary: str, folder: Path, kind: str, seed: int, verbose: bool) -> Result:
    stem, truth = fetch(folder, kind, seed)
    began = time.perf_counter()
    answer = ask(binary, stem, truth)
    seconds = time.perf_counter() - began
    marks = judge(truth, answer)
    if verbose and (faults := marks.faults(truth)):
        keys = ("failure", "verdict", "leaks", "reason", "count", "mean_duration_s", "motion")
        true = brief([truth.slugs or truth.leaks, {"length_m": truth.length_m, **truth.about}])
        given = brief({key: answer[key] for key in keys if answer.get(key) is not None})
        print(f"{kind} {seed}: {', '.join(faults)}; truth {true}; answer {given}", flush=True)
    return Result(truth, marks, seconds)


def share(marks: Iterable[bool | None]) -> float | None:
    known = [mark for mark in marks if mark is not None]
    return sum(known) / len(known) if known else None


def percent(value: float | None, digits: int = 0) -> str:
    return "-" if value is None else f"{100 * value:.{digits}f}"


def row(name: str, results: list[Result]) -> str:
    marks = [result.marks for result in results]
    held = [[h for m in marks for h in m.place_held], [h for m in marks for h in m.size_held]]
    errors = sorted(error for m in marks for error in m.place_errors)
    cells = [
        name,
        str(len(results)),
        percent(share(m.found for m in marks)),
        percent(share(m.placed for m in marks)),
        percent(share(m.wrong_count for m in marks)),
        percent(share(m.cannot_tell for m in marks)),
        percent(share(m.false_alarm for m in marks), 1),
        *(f"{percent(share(each))} ({len(each)})" if each else "-" for each in held),
        percent(statistics.median(errors) if errors else None, 1),
        percent(errors[math.ceil(0.95 * len(errors)) - 1] if errors else None, 1),
        f"{statistics.median(result.seconds for result in results):.2f}",
    ]
    return f"| {' | '.join(cells)} |"


def shortfalls(kind: str, results: list[Result]) -> list[str]:
    shares = {
        "found": share(r.marks.found for r in results if r.truth.must_answer),
        "placed": share(r.marks.placed for r in results if r.truth.must_answer),
        "place in its interval": share(held for r in results for held in r.marks.place_held),
        "size in its interval": share(held for r in results for held in r.marks.size_held),
    }
    low = [
        f"{name} {percent(value, 1)} %" for name, value in shares.items() if value is not None and value < LEAST_SHARE
    ]
    # A crash must not pass as a record without a false alarm.
    if failures := sum(r.marks.failed for r in results):
        low.append(f"the command failed {failures} times")
    return [f"{kind}: {', '.join(low)}"] if low else []


def seed_range(text: str) -> range:
    first, end = map(int, text.split(".."))
    if not 0 <= first < end:
        raise ValueError(text)
    return range(first, end)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--seeds", type=seed_range, default="100000..100040", help="A..B, which leaves out B")
    parser.add_argument("--kinds", type=lambda text: text.split(","), default=KINDS, help=", ".join(KINDS))
    parser.add_argument("--keep", type=Path, help="a folder in which records are kept and reused")
    parser.add_argument("--verbose", action="store_true", help="print a line for each wrong record")
    args = parser.parse_args()
    if unknown := [kind for kind in args.kinds if kind not in KINDS]:
        parser.error(f"there is no kind {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        table = {
            kind: [run(args.binary, folder, kind, seed, args.verbose) for seed in args.seeds] for kind in args.kinds
        }
    everything = [result for results in table.values() for result in results]
    print(f"| {' | '.join(COLUMNS)} |\n{'|---' * len(COLUMNS)}|")
    for name, results in [*table.items(), ("Overall", everything)]:
        print(row(name, results))
    missed = [line for kind, results in table.items() for line in shortfalls(kind, results)]
    false_alarms = share(result.marks.false_alarm for result in everything) or 0.0
    if false_alarms > MOST_FALSE_ALARMS:
        missed.append(f"Overall: false alarms {percent(false_alarms, 1)} %")
    print("\n- ".join(["\nThese targets are missed:", *missed]) if missed else "\nAll targets are met.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
