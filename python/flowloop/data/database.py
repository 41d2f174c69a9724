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
from .file import has_versions, query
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
RESULTS = """SELECT results.run_id, result, {version} FROM results JOIN runs ON runs.id = results.run_id {join}
    WHERE {condition} ORDER BY results.id"""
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
        for run, row in zip(runs, program.headlines([run._as_stored([*run.current_results.values()]) for run in runs])):
            parameters.append({f"parameter.{name}": value for name, value in run.parameters.items()})
            found = columns(run.current_results, row["figures"])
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
        is_new = has_versions(self.path)
        written = "written_parameters" if is_new else "NULL"
        rows = query(self.path, RUNS.format(written=written, condition=condition), *values)
        version, join = (
            ("name, is_current", "JOIN result_versions ON result_id = results.id") if is_new else ("'', 1", "")
        )
        results: defaultdict[int, list[dict[str, Any]]] = defaultdict(list)
        names: defaultdict[int, list[str]] = defaultdict(list)
        for run, text, name, counts in query(
            self.path, RESULTS.format(version=version, join=join, condition=condition), *values
        ):
            results[run].append({**json.loads(text), "current": bool(counts)})
            names[run].append(name or str(results[run][-1].get("kind")))
        runs = []
        for row in rows:
            facts = dict(row)
            facts["simulated"] = bool(row["simulated"])
            facts.update({name: shown(self.path, row[name]) for name in ("reason", "excluded_reason") if row[name]})
            facts["parameters"] = json.loads(row["parameters"])
            facts["_written"] = json.loads(facts.pop("stored_parameters") or "null")
            facts["started_utc"] = pd.Timestamp(row["started_utc"]) if row["started_utc"] else None
            runs.append(Run(path=self.path, results=results[row["id"]], _names=names[row["id"]], **facts))
        self._settle([run for run in runs if not is_new and len(set(run._names)) < len(run._names)])
        return runs

    def _settle(self, runs: list[Run]) -> None:
        """In an earlier format, the program says which of several results of one kind count."""
        if not runs:
            return
        plans = dict(map(tuple, query(self.path, "SELECT campaign_id, text FROM documents WHERE role = 'plan'")))
        asked = [{**run._as_stored(run.results), "plan": plans.get(run.campaign)} for run in runs]
        for run, row in zip(runs, program.headlines(asked)):
            for place, (name, counts) in enumerate(row["versions"]):
                run._names[place], run.results[place]["current"] = name, counts
