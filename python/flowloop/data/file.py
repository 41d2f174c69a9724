"""Queries the SQLite file without making or changing any file."""

from __future__ import annotations

import sqlite3
import sys
from contextlib import closing
from pathlib import Path

from ..errors import DatabaseError

APPLICATION_ID = 0x464C4F57
FORMAT_VERSION = 3
ATTEMPTS = 3
NO_LOCKS = "vfs=win32-none" if sys.platform == "win32" else "vfs=unix-none"
SHARED = "readonly_shm=1"


def query(path: Path, sql: str, *values: object) -> list[sqlite3.Row]:
    """Each query has its own connection, since one left open in a notebook would make the daemon's log grow."""
    problem = ""
    for _ in range(ATTEMPTS):
        before = _stamp(path)
        access = _access(path)
        try:
            rows = _fetch(path, access, sql, values)
        except sqlite3.Error as error:
            # A writer may have come or gone since `_access` looked.
            problem = str(error)
            continue
        if access == SHARED or _stamp(path) == before:
            return rows
        problem = "it changed while it was read"
    raise DatabaseError(f"{path} cannot be read: {problem}")


def has_versions(path: Path) -> bool:
    """Whether its format says which results count, and has notebooks."""
    return bool(query(path, "PRAGMA user_version")[0][0] >= 3)


def _stamp(path: Path) -> tuple[int, int]:
    try:
        facts = path.stat()
    except OSError as error:
        raise DatabaseError(f"{path} cannot be read: {error.strerror}") from error
    return facts.st_size, facts.st_mtime_ns


def _access(path: Path) -> str:
    """A plain read-only connection makes -wal and -shm files, which can lock out a daemon of another user."""
    try:
        log_size = Path(f"{path}-wal").stat().st_size
    except FileNotFoundError:
        return "immutable=1"
    if Path(f"{path}-shm").exists():
        return SHARED
    return NO_LOCKS if log_size else "immutable=1"


def _fetch(path: Path, access: str, sql: str, values: tuple[object, ...]) -> list[sqlite3.Row]:
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro&{access}", uri=True, timeout=10)) as connection:
        if access == NO_LOCKS:
            # In this mode SQLite keeps the index of the -wal file in memory.
            connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise DatabaseError(f"{path} is not a flowloop database")
        version = connection.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT_VERSION:
            raise DatabaseError(
                f"{path} has format {version}, from a newer flowloop; this package reads format {FORMAT_VERSION},"
                " so install the newer package"
            )
        connection.row_factory = sqlite3.Row
        return connection.execute(sql, values).fetchall()
