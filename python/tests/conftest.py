from __future__ import annotations

import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import pytest

from lab import PROGRAM, RELEASED
from peer import PATIENCE, TESTS, Peer


@pytest.fixture(autouse=True)
def program(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("FLOWLOOP_PROGRAM", str(PROGRAM))


@pytest.fixture
def start(tmp_path: Path) -> Iterator[Callable[..., Peer]]:
    """Starts a script, which is killed when the test ends or takes too long."""
    peers: list[Peer] = []

    def kill() -> None:
        for peer in peers:
            peer.process.kill()

    def start(script: Path, *arguments: str, piped_log: bool = False) -> Peer:
        peers.append(Peer(tmp_path, script, *arguments, piped_log=piped_log))
        return peers[-1]

    timer = threading.Timer(2 * PATIENCE, kill)
    timer.start()
    yield start
    timer.cancel()
    kill()
    for peer in peers:
        with suppress(OSError), peer.process:
            peer.wait()


@pytest.fixture
def rig(start: Callable[..., Peer]) -> Callable[..., Peer]:
    """Starts `pretend_rig.py` with the named quirks."""
    return lambda *quirks, **options: start(TESTS / "pretend_rig.py", *quirks, **options)


@pytest.fixture
def released(tmp_path: Path) -> Path:
    """A copy of the database that version 0.2.0 wrote, under a name that a URI must escape."""
    return Path(shutil.copyfile(RELEASED / "flowloop.db", tmp_path / "día #1 100%.db"))
