"""How fast samples are stored, and in how much room."""

import io
import json
import os
import re
import sqlite3
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import closing, redirect_stdout
from functools import cache
from pathlib import Path
from statistics import median as middle

import numpy as np
from pymeasure.experiment import Procedure, Results, Worker
from qcodes.dataset import Measurement, connect, initialise_or_create_database_at, new_experiment

from lab import RIG, ROOT, Lab, Row, median, timed

NAMES = [f"ch{index}" for index in range(16)]
NOISE = np.random.default_rng(0).standard_normal((len(NAMES), 48_000), dtype=np.float32)
SECONDS = 60


@cache
def ours() -> dict[str, float]:
    command = ["cargo", "bench", "--quiet", "--locked", "--all-features", "--bench", "logging"]
    runs = [json.loads(subprocess.check_output(command, cwd=ROOT)) for _ in range(3)]
    return {case: middle(run[case] for run in runs) for case in runs[0]}


def qcodes(arrays: bool, background: bool) -> float:
    """Values a second, with its cache off. Arrays have no time axis, which is its fastest."""
    scans = NOISE.T[:1000].tolist()
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        initialise_or_create_database_at(Path(folder) / "peer.db")
        with closing(connect(Path(folder) / "peer.db")) as connection:
            measurement = Measurement(new_experiment("bench", "noise", conn=connection))
            if not arrays:
                measurement.register_custom_parameter("t")
            for name in NAMES:
                kind, axes = ("array", None) if arrays else ("numeric", ["t"])
                measurement.register_custom_parameter(name, paramtype=kind, setpoints=axes)

            def store() -> None:
                with measurement.run(write_in_background=background, in_memory_cache=False) as saver:
                    for index in range(SECONDS if arrays else len(scans)):
                        if arrays:
                            saver.add_result(*zip(NAMES, NOISE, strict=True))
                        else:
                            saver.add_result(("t", index / 100), *zip(NAMES, scans[index], strict=True))

            return (SECONDS * NOISE.size if arrays else len(scans) * len(NAMES)) / timed(store)


def fastest_qcodes(arrays: bool) -> float:
    return max(median(lambda: qcodes(arrays, False)), median(lambda: qcodes(arrays, True)))


def raw_file() -> float:
    def store() -> None:
        with tempfile.TemporaryFile(buffering=0) as file:
            for _ in range(SECONDS):
                file.write(NOISE.data)
                os.fsync(file.fileno())

    return SECONDS * NOISE.size / timed(store)


def pymeasure(lab: Lab) -> float:
    scans, seconds = NOISE.T[:10_000].tolist(), []

    def execute(procedure: Procedure) -> None:
        rows = (dict(zip(NAMES, scan, strict=True), t=index / 100) for index, scan in enumerate(scans))
        seconds.append(timed(lambda: [procedure.emit("results", row) for row in rows]))

    procedure = type("Scans", (Procedure,), {"DATA_COLUMNS": ["t", *NAMES], "execute": execute})()
    (lab.folder / "peer.csv").unlink(missing_ok=True)
    worker = Worker(Results(procedure, str(lab.folder / "peer.csv")))
    worker.start()
    worker.join(60)
    return len(scans) * len(NAMES) / seconds[0]


def streams(_: Lab) -> Iterator[Row]:
    peer, limit = fastest_qcodes(arrays=True), median(raw_file)
    for case, what in [("codes", "24-bit codes"), ("floats", "32-bit floats")]:
        beside = f"QCoDeS {peer / 1e6:.0f} M; a raw file {limit / 1e6:.0f} M"
        yield f"Streams of {what}, values/s", f"{ours()[case] / 1e6:.0f} M", beside, f"{ours()[case] / peer:.2f}"


def polled(lab: Lab) -> Iterator[Row]:
    rate, peers = ours()["polled"], [fastest_qcodes(arrays=False), median(lambda: pymeasure(lab))]
    beside = f"QCoDeS {peers[0] / 1e3:.1f} k; PyMeasure {peers[1] / 1e3:.0f} k"
    yield "Polled values/s", f"{rate / 1e3:.0f} k", beside, f"{rate / peers[0]:.0f}; {rate / peers[1]:.1f}"


def size(lab: Lab) -> Iterator[Row]:
    """What the file grows by for the demo's sound, pages and index included."""
    lab.run("run plans/demo.toml --sim --no-report")
    with closing(sqlite3.connect(lab.folder / "flowloop.db", isolation_level=None)) as database:
        (count,) = database.execute("SELECT sum(count) FROM chunks").fetchone()
        database.execute("DELETE FROM chunks")
        (freed,) = database.execute(
            "SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size"
        ).fetchone()
    yield "Bytes per sample of 24-bit sound", f"{freed / count:.2f}", "QCoDeS 4.0", f"{freed / count / 4:.2f}"


def rehearsal(lab: Lab) -> Iterator[Row]:
    lab.write(RIG, re.sub(r"\[(devices\.sound_card|channels\.hydrophone)\]\n(.+\n)+", "", lab.read(RIG)))
    lab.write(
        "plans/night.toml",
        re.sub(r'\[\[analysis\]\]\nkind = "spectrum"\n(.+\n)*', "", lab.read("plans/overnight.toml")),
    )
    seconds = lab.run("run plans/night.toml --sim").seconds
    with closing(sqlite3.connect(lab.folder / "flowloop.db")) as database:
        (lasted,) = database.execute("SELECT sum(duration) FROM runs").fetchone()
    yield (
        "Rehearsing `overnight.toml` with no sound",
        f"{seconds:.0f} s",
        f"{lasted / 3600:.1f} h",
        f"{lasted / seconds:.0f}",
    )
