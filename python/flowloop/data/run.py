"""One run: its samples, streams and results."""

from __future__ import annotations

import json
import math
import sqlite3
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Union

import numpy as np
import pandas as pd

from ..errors import DataWarning, GapError, NotFound
from . import notebook, polled, program, streams
from .file import query
from .results import current, flatten
from .secrets import shown
from .streams import Gap, Stream
from .units import conversion

# A recorded window's name, seconds from and to, or the whole run.
Window = Union[str, tuple[float, float], None]
# A gap that only touches the end of a stretch is not inside it.
TOUCHING_S = 1e-6


@dataclass(frozen=True, eq=False)
class Run:
    """Times are seconds from the run's start. Values are SI unless a unit is asked for."""

    id: int
    plan: str
    label: str
    status: str
    simulated: bool
    excluded_reason: str | None
    reason: str | None = field(repr=False)
    campaign: int = field(repr=False)
    point: int = field(repr=False)
    repeat: int = field(repr=False)
    started_utc: pd.Timestamp | None = field(repr=False)
    duration_s: float | None = field(repr=False)
    source_run: int | None = field(repr=False)
    parameters: dict[str, Any] = field(repr=False)
    results: list[dict[str, Any]] = field(repr=False)
    path: Path = field(repr=False)
    _written: list[tuple[str, str]] | None = field(repr=False)
    _names: list[str] = field(repr=False)

    @property
    def written_parameters(self) -> dict[str, str]:
        """Each parameter with its unit, as the plan wrote it. `parameters` has the same in SI."""
        if self._written is not None:
            return dict(self._written)
        return dict(program.headlines([self._as_stored([])])[0]["written_parameters"])

    def _as_stored(self, results: list[dict[str, Any]]) -> dict[str, object]:
        stored = {"label": self.label, "parameters": self.parameters, "written_parameters": self._written}
        return {**stored, "results": results}

    @property
    def current_results(self) -> dict[str, dict[str, Any]]:
        """The one result of each analysis that counts, by name. `results` has the earlier ones too."""
        return current(self.results, self._names)

    @property
    def tags(self) -> list[str]:
        return list(self.notebook().query("kind == 'tag'")["text"])

    def notebook(self) -> pd.DataFrame:
        """The notes, tags and files that people have added."""
        return notebook.entries(self.path, self.id)

    def file(self, name: str) -> bytes:
        """What a file in the notebook holds."""
        names = list(self.notebook().query("kind == 'file'")["text"])
        if name not in names:
            raise self._not_found("file", name, names)
        return notebook.file(self.path, self.id, name)

    def corrections(self) -> pd.DataFrame:
        """What was corrected after the run was recorded, and why."""
        return notebook.corrections(self.path, self.id)

    @property
    def excluded(self) -> bool:
        return self.excluded_reason is not None

    def channels(self) -> pd.DataFrame:
        """Each channel's quantity, unit and rate, and whether it is a fast stream."""
        sql = (
            "SELECT name, quantity, unit, raw_unit, rate, scale IS NOT NULL FROM channels WHERE run_id = ? ORDER BY id"
        )
        table = self._frame(["channel", "quantity", "unit", "raw_unit", "rate_hz", "stream"], sql, self.id)
        return table.astype({"stream": bool}).set_index("channel")

    def windows(self) -> pd.DataFrame:
        """What the plan's `record` steps marked."""
        sql = "SELECT name, t_start, t_end FROM windows WHERE run_id = ? ORDER BY t_start"
        return self._frame(["window", "start_s", "end_s"], sql, self.id).set_index("window")

    def gaps(self) -> pd.DataFrame:
        """Where samples are missing, and why."""
        sql = "SELECT name, t_start, t_end, cause FROM gaps JOIN channels ON id = channel_id WHERE run_id = ?"
        table = self._frame(["channel", "start_s", "end_s", "cause"], f"{sql} ORDER BY t_start, id", self.id)
        return table.assign(cause=table["cause"].map(self._shown))

    def events(self) -> pd.DataFrame:
        """Steps, warnings, faults and notes."""
        sql = "SELECT t, kind, text FROM events WHERE campaign_id = ? AND run_id = ? ORDER BY rowid"
        table = self._frame(["time_s", "kind", "text"], sql, self.campaign, self.id)
        return table.assign(text=table["text"].map(self._shown))

    def result(self, name: str) -> dict[str, Any]:
        """The current result of an analysis, such as `leak` or `leak_2`, as `flowloop analyze --json` prints it."""
        results = self.current_results
        if name not in results:
            raise self._not_found("result", name, results)
        return results[name]

    def results_table(self) -> pd.DataFrame:
        """A row for each single value of each analysis."""
        rows = [(name, *entry) for name, result in self.current_results.items() for entry in flatten(result)]
        table = pd.DataFrame(rows, columns=["analysis", "key", "value", "unit"])
        table.attrs = self._marks()
        return table

    def readings(self, channel: str, window: Window = None, *, unit: str | None = None) -> pd.DataFrame:
        """Every stored reading of a polled channel, flagged ones too, with its `quality` and its `raw` number."""
        self._warn([])
        return self._readings(self._channel(channel), *self._span(window), unit)

    def samples(self, channel: str, window: Window = None, *, unit: str | None = None) -> pd.Series[float]:
        """A polled channel by time. A flagged sample is NaN, and so is one row in each gap."""
        values, notes = self._samples(channel, *self._span(window), unit)
        self._warn(notes)
        return values

    def table(
        self,
        channels: Iterable[str] | None = None,
        window: Window = None,
        *,
        units: Mapping[str, str] | None = None,
        every: float | None = None,
    ) -> pd.DataFrame:
        """Polled channels side by side: as they were taken, or as means over `every` seconds."""
        if every is not None and not 0 < every < math.inf:
            raise ValueError("`every` must be a number of seconds above zero")
        if channels is None:
            channels = self.channels().query("not stream").index
        names, units = [channels] if isinstance(channels, str) else list(channels), units or {}
        if unused := set(units) - set(names):
            raise ValueError(f"`units` names {', '.join(sorted(unused))}, which the table does not have")
        start, end = self._span(window)
        columns, given_in, notes = {}, {}, []
        for name in names:
            values, own_notes = self._samples(name, start, end, units.get(name))
            given_in[name] = values.attrs["unit"]
            notes += own_notes
            if every is not None:
                values = polled.means(values, values.attrs["gaps"], start if math.isfinite(start) else 0.0, every)
            columns[name] = values
        self._warn(notes)
        table = pd.DataFrame(columns).sort_index()
        table.attrs = {**self._marks(), "units": given_in}
        return table

    def stream(self, channel: str, window: Window = None, *, unit: str | None = None) -> Stream:
        """Sound or another fast stream as one array. It is refused if samples are missing between its ends."""
        parts, notes = self._stretches(channel, *self._span(window), unit)
        if not parts:
            raise NotFound(f"run {self.id} has no samples of {channel} there; a stream is stored in `record` steps")
        if len(parts) > 1 or parts[0].gaps:
            raise GapError(
                f"run {self.id}: {channel} is not one unbroken stretch; name a window with no gap, or use stretches()"
            )
        self._warn(notes)
        return parts[0]

    def stretches(self, channel: str, window: Window = None, *, unit: str | None = None) -> list[Stream]:
        """A fast stream as one array for each unbroken stretch."""
        parts, notes = self._stretches(channel, *self._span(window), unit)
        self._warn(notes)
        return parts

    def _samples(self, name: str, start: float, end: float, unit: str | None) -> tuple[pd.Series[float], list[str]]:
        channel = self._channel(name)
        readings, gaps = self._readings(channel, start, end, unit), self._gaps(channel, start, end)
        values = polled.good_values(readings, gaps).rename(name)
        flagged = int((readings["quality"] != "good").sum())
        values.attrs = {**readings.attrs, "flagged": flagged, "gaps": gaps}
        notes = [f"{name} has {flagged} flagged samples, which are given as NaN"] if flagged else []
        return values, notes + _missing(name, gaps)

    def _readings(self, channel: sqlite3.Row, start: float, end: float, unit: str | None) -> pd.DataFrame:
        if channel["scale"] is not None:
            raise ValueError(f"{channel['name']} is a fast stream; read it with stream() or stretches()")
        zero, size = _conversion(channel, unit)
        sql = """SELECT t, value, coalesce(name, 'fault'), raw FROM readings LEFT JOIN qualities ON id = quality
            WHERE channel_id = ? AND t >= ? AND t < ? ORDER BY t"""
        table = self._frame(["time_s", "value", "quality", "raw"], sql, channel["id"], start, end)
        table = table.astype({"time_s": float, "value": float, "raw": float}).set_index("time_s")
        table["value"] = (table["value"] - zero) / size
        table.attrs = {**self._marks(), "unit": unit or channel["unit"], "raw_unit": channel["raw_unit"]}
        return table

    def _stretches(self, name: str, start: float, end: float, unit: str | None) -> tuple[list[Stream], list[str]]:
        channel = self._channel(name)
        if channel["scale"] is None:
            raise ValueError(f"{name} is not a fast stream; read it with samples()")
        zero, size = _conversion(channel, unit)
        sql = "SELECT * FROM chunks WHERE channel_id = ? AND t < ? AND t + count / rate > ? ORDER BY t"
        rows, gaps = query(self.path, sql, channel["id"], end, start), self._gaps(channel, start, end)
        parts = []
        for chunks in streams.unbroken(rows, f"run {self.id}: {name}", start, end):
            # In place, since an hour of sound takes more than a gigabyte.
            values = np.concatenate([chunk.samples for chunk in chunks], dtype=np.float64)
            values *= channel["scale"] / size
            values += (channel["offset"] - zero) / size
            first, last = chunks[0].start_s, chunks[-1].start_s + len(chunks[-1].samples) / chunks[-1].rate_hz
            parts.append(
                Stream(
                    channel=name,
                    values=values,
                    unit=unit or channel["unit"],
                    start_s=first,
                    rate_hz=channel["rate"],
                    measured_rate_hz=len(values) / (last - first),
                    gaps=[gap for gap in gaps if gap.start_s < last - TOUCHING_S and gap.end_s > first + TOUCHING_S],
                    _clock=[(chunk.start_s, chunk.rate_hz, len(chunk.samples)) for chunk in chunks],
                    **self._marks(),
                )
            )
        return parts, _missing(name, gaps)

    def _channel(self, name: str) -> sqlite3.Row:
        channels = {row["name"]: row for row in query(self.path, "SELECT * FROM channels WHERE run_id = ?", self.id)}
        if name not in channels:
            raise self._not_found("channel", name, channels)
        return channels[name]

    def _span(self, window: Window) -> tuple[float, float]:
        if window is None:
            return -math.inf, math.inf
        if isinstance(window, str):
            windows = self.windows()
            if window not in windows.index:
                raise self._not_found("window", window, windows.index)
            return float(windows["start_s"][window]), float(windows["end_s"][window])
        start, end = window
        if not start < end:
            raise ValueError(f"a window from {start} s to {end} s does not end after it starts")
        return float(start), float(end)

    def _gaps(self, channel: sqlite3.Row, start: float, end: float) -> list[Gap]:
        """Cut to the window."""
        sql = "SELECT t_start, t_end, cause FROM gaps WHERE channel_id = ? AND t_start < ? AND t_end > ? ORDER BY 1"
        rows = query(self.path, sql, channel["id"], end, start)
        return [Gap(max(low, start), min(high, end), self._shown(cause)) for low, high, cause in rows]

    def _shown(self, message: str) -> str:
        return shown(self.path, message)

    def _frame(self, columns: list[str], sql: str, *values: object) -> pd.DataFrame:
        return pd.DataFrame([tuple(row) for row in query(self.path, sql, *values)], columns=columns)

    def _marks(self) -> dict[Any, Any]:
        return {"run": self.id, "simulated": self.simulated, "excluded": self.excluded}

    def _warn(self, notes: list[str]) -> None:
        if self.excluded:
            notes = [f"it is excluded ({self.excluded_reason})", *notes]
        if notes:
            warnings.warn(f"run {self.id}: {'; '.join(notes)}", DataWarning, stacklevel=3)

    def _not_found(self, what: str, name: str, known: Iterable[str]) -> NotFound:
        return NotFound(f'run {self.id} has no {what} "{name}"; it has {", ".join(known) or "none"}')


def _conversion(channel: sqlite3.Row, unit: str | None) -> tuple[float, float]:
    is_difference = bool((json.loads(channel["calibration"]) or {}).get("difference"))
    return conversion(channel["name"], channel["unit"], unit or channel["unit"], channel["quantity"], is_difference)


def _missing(name: str, gaps: list[Gap]) -> list[str]:
    seconds = sum(gap.end_s - gap.start_s for gap in gaps)
    return [f"{name} has {seconds:.3g} s missing, which gaps() lists"] if gaps else []
