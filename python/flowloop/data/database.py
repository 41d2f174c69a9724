"""A database, and the list of its runs."""

from __future__ import annotations

import json
import operator
import os
from collections import defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import NotFound
from . import program
from .file import query
from .results import columns
from .run import Run
from .secrets import shown

RUNS = """
    SELECT runs.id, campaign_id AS campaign, name AS plan, point, repeat, label, runs.status, runs.reason,
        simulator_seed IS NOT NULL AS simulated, runs.started_utc, duration AS duration_s, source_run, parameters,
        {written} AS stored_parameters,
        (SELECT CASE kind WHEN 'excluded' THEN text END FROM events
            WHERE events.campaign_id = runs.campaign_id AND run_id = runs.id AND kind IN ('excluded', 'included')
            ORDER BY rowid DESC LIMIT 1) AS excluded_reason
    FROM runs JOIN campaigns ON campaigns.id = campaign_id WHERE {condition} ORDER BY runs.id"""
RESULTS = "SELECT run_id, result FROM results JOIN runs ON runs.id = run_id WHERE {} ORDER BY results.id"
COLUMNS = [
    "campaign",
    "plan",
    "point",
    "repeat",
    "label",
    "status",
    "reason",
    "simulated",
    "excluded",
    "excluded_reason",
    "started_utc",
    "duration_s",
    "source_run",
]


class Database:
    """A flowloop database, for reading only. It holds no file open, so there is nothing to close."""

    def __init__(self, path: str | os.PathLike[str] = "flowloop.db") -> None:
        self.path = Path(path).expanduser().resolve()
        query(self.path, "SELECT 1")

    def __repr__(self) -> str:
        return f"Database({str(self.path)!r})"

    def runs(self, campaign: int | None = None) -> pd.DataFrame:
        """A row for each run, with its parameters and main results in SI. `attrs["units"]` has the results' units."""
        runs = self._read("1") if campaign is None else self._read("campaign_id = ?", operator.index(campaign))
        parameters: list[dict[str, object]] = []
        figures: list[dict[str, object]] = []
        units = {"duration_s": "s"}
        for run, row in zip(runs, program.headlines([run._as_stored(run.results) for run in runs])):
            parameters.append({f"parameter.{name}": value for name, value in run.parameters.items()})
            found = columns(run.results, row["figures"])
            figures.append({column: value for column, (value, _) in found.items()})
            units.update({column: unit for column, (_, unit) in found.items() if unit})
        index = pd.Index([run.id for run in runs], name="run", dtype="int64")
        facts = pd.DataFrame([[getattr(run, name) for name in COLUMNS] for run in runs], index, COLUMNS)
        facts = facts.astype({"simulated": bool, "excluded": bool, "duration_s": float, "source_run": "Int64"})
        facts["started_utc"] = pd.to_datetime(facts["started_utc"], utc=True)
        table = pd.concat([facts, pd.DataFrame(parameters, index), pd.DataFrame(figures, index)], axis=1)
        table.attrs["units"] = units
        return table

    def run(self, run: int | None = None) -> Run:
        """The run with this number, or the latest."""
        if run is None:
            found = self._read("runs.id = (SELECT max(id) FROM runs)")
        else:
            # SQLite would take a numpy integer, as from the table's index, for a string of bytes.
            found = self._read("runs.id = ?", operator.index(run))
        if not found:
            raise NotFound(f"{self.path} has no " + ("runs" if run is None else f"run {run}"))
        return found[0]

    def _read(self, condition: str, *values: int) -> list[Run]:
        written = "written_parameters" if query(self.path, "PRAGMA user_version")[0][0] >= 3 else "NULL"
        rows = query(self.path, RUNS.format(written=written, condition=condition), *values)
        results: defaultdict[int, list[dict[str, Any]]] = defaultdict(list)
        for run, text in query(self.path, RESULTS.format(condition), *values):
            results[run].append(json.loads(text))
        runs = []
        for row in rows:
            facts = dict(row)
            facts["simulated"] = bool(row["simulated"])
            facts.update({name: shown(self.path, row[name]) for name in ("reason", "excluded_reason") if row[name]})
            facts["parameters"] = json.loads(row["parameters"])
            facts["_written"] = json.loads(facts.pop("stored_parameters") or "null")
            facts["started_utc"] = pd.Timestamp(row["started_utc"]) if row["started_utc"] else None
            runs.append(Run(path=self.path, results=results[row["id"]], **facts))
        return runs
