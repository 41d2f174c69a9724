"""The flowloop command, and its database as any SQLite client sees it."""

import json
import os
import sqlite3
import subprocess
from contextlib import closing
from typing import Any

import pandas as pd


def output(*command: object, folder: str = ".") -> bytes:
    """What a command that must succeed prints."""
    done = subprocess.run([*map(str, command)], cwd=folder, capture_output=True, check=False)
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")
    return done.stdout


def flowloop(*arguments: object) -> dict[str, Any]:
    return dict(json.loads(output(os.environ["FLOWLOOP"], *arguments, "--json")))


def query(sql: str, *values: object) -> pd.DataFrame:
    with closing(sqlite3.connect("flowloop.db")) as database:
        return pd.read_sql(sql, database, params=values)


def readings(run: int) -> dict[str, pd.DataFrame]:
    """Each polled channel's t, raw and value."""
    sql = "SELECT name, t, raw, value FROM readings JOIN channels ON id = channel_id WHERE run_id = ? ORDER BY id, t"
    return {name: rows for name, rows in query(sql, run).groupby("name", sort=False)}


def sox(*arguments: object) -> bytes:
    return output("sox", *arguments)
