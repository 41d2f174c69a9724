"""A run's notes, tags and files, and its corrections. A database of an earlier format has none."""

from __future__ import annotations

import json
from pathlib import Path

import pandas as pd

from ..errors import DatabaseError
from .file import has_versions, query

ENTRIES = ["kind", "text", "utc", "author", "bytes"]
CORRECTIONS = ["utc", "author", "why", "changes", "undone_utc"]


def _table(path: Path, columns: list[str], source: str, run: int) -> pd.DataFrame:
    sql = f"SELECT {', '.join(columns)} FROM {source} run_id = ? ORDER BY id"
    rows = query(path, sql, run) if has_versions(path) else []
    table = pd.DataFrame([tuple(row) for row in rows], columns=columns)
    return table.assign(**{name: pd.to_datetime(table[name], utc=True) for name in columns if name.endswith("utc")})


def entries(path: Path, run: int) -> pd.DataFrame:
    return _table(path, ENTRIES, "notebook WHERE is_whole AND", run)


def corrections(path: Path, run: int) -> pd.DataFrame:
    table = _table(path, CORRECTIONS, "corrections WHERE", run)
    return table.assign(changes=table["changes"].map(json.loads))


def file(path: Path, run: int, name: str) -> bytes:
    sql = """SELECT bytes, data FROM notebook LEFT JOIN attachments ON entry_id = id
        WHERE run_id = ? AND kind = 'file' AND text = ? AND is_whole ORDER BY part"""
    rows = query(path, sql, run, name)
    content = b"".join(row["data"] or b"" for row in rows)
    if not rows or len(content) != rows[0]["bytes"]:
        raise DatabaseError(f"run {run}: the file {name} is damaged")
    return content
