"""A scratch folder with the examples, and flowloop timed in it."""

import json
import os
import statistics
import subprocess
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = os.environ.get("FLOWLOOP", str(ROOT / "target/release/flowloop"))
RIG = "rigs/glycerol-loop.toml"
Row = tuple[str, str, str, str]


@dataclass
class Cost:
    seconds: float
    megabytes: float


def median(measure: Callable[[], float], repeats: int = 3) -> float:
    return statistics.median(measure() for _ in range(repeats))


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


class Lab:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.run("init .")

    def write(self, name: str, text: str) -> None:
        (self.folder / name).write_text(text)

    def read(self, name: str) -> str:
        return (self.folder / name).read_text()

    def run(self, words: str) -> Cost:
        """GNU time gives the peak memory, since a child of this process would start with its size."""
        command = ["time", "--format=%M", "--output=peak", PROGRAM, *words.split()]
        started = time.perf_counter()
        ended = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, check=False)
        seconds = time.perf_counter() - started
        if ended.returncode:
            raise RuntimeError(f"flowloop {words}: {ended.stderr}")
        return Cost(seconds, int(self.read("peak")) * 1024e-6)

    def accepts(self, plan: str) -> bool:
        return (
            subprocess.run([PROGRAM, "check", plan], cwd=self.folder, capture_output=True, check=False).returncode == 0
        )

    def record(self, seconds: int, database: str = "flowloop.db", air: float = 0.02, more: str = "") -> Cost:
        """One simulated run of the glycerol loop, with a baseline of 40 s."""
        self.write(
            "plan.toml",
            f"""rig = "{RIG}"
            step = [{{ set = {{ liquid_flow = "3.7 kg/s", compressor = "on", gas_flow = "{air} kg/s" }} }},
                {{ wait = "30 s" }}, {{ record = {{ for = "40 s", as = "baseline" }} }},
                {{ record = {{ for = "{seconds} s" }} }}]
            {more}""",
        )
        return self.run(f"run plan.toml --sim --no-report --db {database}")

    @contextmanager
    def serving(self, words: str) -> Iterator[int]:
        """A command that runs until it is stopped. Gives its process number once it has spoken."""
        with subprocess.Popen(
            [PROGRAM, *words.split()], cwd=self.folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            try:
                assert process.stdout and process.stdout.readline(), f"flowloop {words} did not start"
                yield process.pid
            finally:
                process.terminate()
                process.communicate()

    def get(self, route: str, database: str = "flowloop.db") -> dict[str, Any]:
        url = json.loads(self.read(f"{database}.daemon"))["url"]
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{url}/api/{route}") as reply:
            document: dict[str, Any] = json.load(reply)
        return document
