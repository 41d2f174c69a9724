"""In real time, against `flowloop sim` in another process, which adds the wire's time."""

import os
import re
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from multiprocessing import Process, Queue
from pathlib import Path

from lab import ROOT, Lab, Row

SERVE = "sim --rig rig.toml --out served.toml"


def write_rig(lab: Lab, modules: int, rate: float, streams: int, seconds: int) -> None:
    """Eight-channel input modules, each on its own line at 115200 baud, and a plan that records them."""
    pipe = "[pipe]\nlength = '54 m'\ndiameter = '76.2 mm'\n[liquid]\nglycerol_fraction = 1.0\ntemperature = '33 degC'"
    devices, channels = ["[devices]"], ["[channels]"]
    for module in range(modules):
        devices.append(
            f"m{module} = {{ profile = 'prompt.toml', port = 'line{module}', baud = 115200, poll = '{rate} Hz' }}"
        )
        channels += [
            f"P{module}{n} = {{ quantity = 'pressure', position = '{8 * module + n} m', device = 'm{module}', "
            f"input = 'ch{n}', signal = ['4 mA', '20 mA'], range = ['0 kPa', '345 kPa'] }}"
            for n in range(1, 9)
        ]
    if streams:
        devices.append("card = { profile = 'sound-card', rate = '192 kHz', full_scale = '2 V' }")
    channels += [
        f"H{n} = {{ quantity = 'sound', position = '{n} m', device = 'card', input = 'ch{n}', "
        "sensitivity = '-205 dB', gain = '40 dB' }"
        for n in range(1, streams + 1)
    ]
    # A module that answers as soon as the standard allows, so that the wire alone is the limit.
    profile = (ROOT / "protocols/profiles/waveshare-ai8.toml").read_text()
    lab.write("prompt.toml", f"reply_delay = '1.75 ms'\n{profile}")
    lab.write("rig.toml", "\n".join([pipe, *devices, *channels]))
    lab.write("plan.toml", f"rig = 'rig.toml'\nstep = [{{ record = {{ for = '{seconds} s' }} }}]")


def stored(lab: Lab, sql: str) -> float:
    with closing(sqlite3.connect(lab.folder / "flowloop.db")) as database:
        return float(database.execute(sql).fetchone()[0])


def modbus(lab: Lab) -> Iterator[Row]:
    # A request of 8 bytes and a reply of 21, of 10 bits each, and the standard's 1.75 ms after each.
    limit = 1 / (29 * 10 / 115200 + 2 * 1.75e-3)
    last = "SELECT min(id) FROM channels WHERE run_id = (SELECT max(id) FROM runs)"
    for percent in range(100, 0, -1):
        rate = int(limit * percent / 10) / 10
        write_rig(lab, 1, rate, 0, 4)
        if lab.accepts("plan.toml"):
            with lab.serving(SERVE):
                lab.run("run plan.toml --rig served.toml --no-report")
            reached = stored(
                lab, f"SELECT (count(*) - 1) / (max(t) - min(t)) FROM readings WHERE channel_id = ({last})"
            )
            if reached > 0.99 * rate:
                own, beside = f"{reached:.0f}", f"The wire {limit:.0f}"
                yield "Modbus polls/s held at 115200 baud", own, beside, f"{reached / limit:.2f}"
                return


def watch_for_pauses(core: int, pauses: "Queue[tuple[float, float]]") -> None:
    """Does nothing but sleep on one core, so if it wakes 5 ms late, the machine itself has stood still."""
    os.sched_setaffinity(0, {core})
    while True:
        before = time.time()
        time.sleep(0.003)
        if (after := time.time()) - before > 0.008:
            pauses.put((before, after))


@contextmanager
def machine_pauses() -> Iterator[list[tuple[float, float]]]:
    """The start and end of each, which the list holds afterwards."""
    seen: Queue[tuple[float, float]] = Queue()
    pauses: list[tuple[float, float]] = []
    watchers = [Process(target=watch_for_pauses, args=(core, seen), daemon=True) for core in os.sched_getaffinity(0)]
    for watcher in watchers:
        watcher.start()
    yield pauses
    while not seen.empty():
        pauses.append(seen.get())
    for watcher in watchers:
        watcher.terminate()


def live(lab: Lab) -> Iterator[Row]:
    seconds = int(os.environ.get("LIVE_SECONDS", "600"))
    write_rig(lab, 4, 100, 4, seconds)
    words = "daemon --rig served.toml --listen 127.0.0.1:0"
    with machine_pauses() as pauses, lab.serving(SERVE), lab.serving(words) as daemon:
        lab.run("submit plan.toml")
        started, megabytes, ticks, lasted = time.monotonic(), 0.0, 0, 1.0
        # What an open page asks for.
        while not lab.get("status")["ended"]:
            lab.get("live?seconds=60")
            resident = re.findall(r"VmRSS:\s*(\d+)", Path(f"/proc/{daemon}/status").read_text())
            megabytes = max(megabytes, int(resident[0]) * 1024e-6)
            ticks = sum(map(int, Path(f"/proc/{daemon}/stat").read_text().split()[13:15]))
            lasted = time.monotonic() - started
            time.sleep(0.5)
    core = ticks / os.sysconf("SC_CLK_TCK") / lasted
    polled = stored(lab, "SELECT count(*) / (32 * 100 * (SELECT duration FROM runs)) FROM readings")
    sound = stored(lab, "SELECT sum(count) FROM chunks") / (4 * 192_000 * seconds)
    kept = f"{100 * polled:.2f} % of polls and {100 * sound:.2f} % of sound stored"
    with closing(sqlite3.connect(lab.folder / "flowloop.db")) as database:
        zero = datetime.fromisoformat(database.execute("SELECT started_utc FROM runs").fetchone()[0]).timestamp()
        gaps = database.execute("SELECT DISTINCT t_start + ?1, t_end + ?1, cause FROM gaps", [zero]).fetchall()
    # A bus takes a few polls to catch up after a pause.
    paused = sum(any(start - 0.05 < after and before < end for before, after in pauses) for start, end, _ in gaps)
    own = f"{100 * core:.0f} % of a core, {megabytes:.0f} MB; {kept}; {len(gaps)} gaps on a bus"
    yield f"Live load for {seconds} s", own, f"{paused} of them at a pause of the machine, of {len(pauses)}", ""
