"""The passwords that an old database holds are not shown."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from pathlib import Path

from flowloop.data import Database

RIG = """
[devices.plc]
command = ["python3", "plc.py", # the address
    "opc.tcp://ana:SECRET1@plc", '--login=SECRET2', "--pin", "471", "sesame"]
setup = [{ write = "LOGIN SECRET3", secret = true }]
[[notify]]
webhook = "https://chat.example.org/in/SECRET4abc"
"""
SAID = "sesame oil: SECRET1 SECRET2 471 sesame SECRET3 SECRET4abc at tcp://bo:SECRET5@plc after 14710 s"
SHOWN = "sesame oil: " + "(left out) " * 6 + "at tcp://(left out)@plc after 14710 s"


def test_a_drivers_last_words_are_shown_without_its_passwords(released: Path) -> None:
    with closing(sqlite3.connect(released)) as connection, connection:
        connection.execute("UPDATE documents SET text = text || ? WHERE role = 'rig'", [RIG])
        connection.execute("UPDATE runs SET reason = ?", [SAID])
        connection.execute("INSERT INTO events VALUES (1, 1, 0, 'warning', ?)", [SAID])
        connection.execute("INSERT INTO gaps VALUES (1, 999, 1000, ?)", [SAID])
    run = Database(released).run(1)
    assert run.reason == Database(released).runs()["reason"][1] == SHOWN
    assert list(run.events()["text"])[-1] == list(run.gaps()["cause"])[-1] == SHOWN
