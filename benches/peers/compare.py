"""Runs the named benchmarks, or all, and prints a row of a Markdown table for each figure."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import analyses
import archive
import paper
import program
import recording
import wires
from lab import Lab, Row

BENCHMARKS: dict[str, Callable[[Lab], Iterator[Row]]] = {
    "streams": recording.streams,
    "polled": recording.polled,
    "size": recording.size,
    "welch": analyses.welch,
    "mixture": analyses.mixture,
    "table": analyses.table,
    "ready": analyses.ready,
    "rehearsal": recording.rehearsal,
    "modbus": wires.modbus,
    "program": program.stream,
    "archive": archive.large,
    "listing": archive.listing,
    "paper": paper.paper,
    "night": archive.night,
    "scaling": archive.scaling,
    "live": wires.live,
}

if __name__ == "__main__":
    names = sys.argv[1:] or list(BENCHMARKS)
    if unknown := [name for name in names if name not in BENCHMARKS]:
        sys.exit(f"there is no benchmark {unknown[0]}; choose from {', '.join(BENCHMARKS)}")
    print("| What | flowloop | Beside | Ratio |\n|---|---|---|---|")
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            for row in BENCHMARKS[name](Lab(Path(folder))):
                print("|", " | ".join(row), "|", flush=True)
