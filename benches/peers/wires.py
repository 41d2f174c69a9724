"""In real time, against `flowloop sim` in another process, which adds the wire's time."""

import os
import re
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing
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
    for rate in range(5 * int(limit / 5), 0, -5):
        write_rig(lab, 1, rate, 0, 4)
        if lab.accepts("plan.toml"):
            with lab.serving(SERVE):
                lab.run("run plan.toml --rig served.toml --no-report")
            reached = stored(
                lab, f"SELECT (count(*) - 1) / (max(t) - min(t)) FROM readings WHERE channel_id = ({last})"
            )
            if reached > 0.99 * rate:
                yield "Modbus polls/s held at 115200 baud", f"{rate}", f"The wire {limit:.0f}", f"{rate / limit:.2f}"
                return


def live(lab: Lab) -> Iterator[Row]:
    seconds = int(os.environ.get("LIVE_SECONDS", "600"))
    write_rig(lab, 4, 100, 4, seconds)
    with lab.serving(SERVE), lab.serving("daemon --rig served.toml --listen 127.0.0.1:0") as daemon:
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
    gaps = f"{stored(lab, 'SELECT count(*) FROM gaps'):.0f} gaps"
    yield f"Live load for {seconds} s", f"{100 * core:.0f} % of a core, {megabytes:.0f} MB; {kept}; {gaps}", "", ""
