"""Asks the flowloop program for a run's main figures, so that they are the same here as in the terminal."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sysconfig
from typing import Any

from ..errors import FlowloopError


def headlines(runs: list[dict[str, object]]) -> list[dict[str, Any]]:
    """Gives a row for each stored run. `src/headlines.rs` says what both hold."""
    # The wheel puts the program beside Python's own scripts, which need not be on the PATH.
    folders = [sysconfig.get_path("scripts"), sysconfig.get_path("scripts", f"{os.name}_user"), *os.get_exec_path()]
    program = os.environ.get("FLOWLOOP_PROGRAM") or shutil.which("flowloop", path=os.pathsep.join(folders))
    advice = "install the flowloop program of the same version, or set FLOWLOOP_PROGRAM to its path"
    if program is None:
        raise FlowloopError(f"the flowloop program was not found; {advice}")
    lines = "".join(f"{json.dumps(run)}\n" for run in runs)
    try:
        done = subprocess.run([program, "headlines"], input=lines.encode(), capture_output=True, check=False)
    except OSError as error:
        raise FlowloopError(f"{program} cannot be started: {error.strerror}; {advice}") from error
    rows = done.stdout.splitlines()
    if done.returncode != 0 or len(rows) != len(runs):
        reason = done.stderr.decode(errors="replace").partition("\n")[0] or "its answer was not whole"
        raise FlowloopError(f"{program} did not give the runs' figures ({reason}); {advice}")
    return [json.loads(row) for row in rows]
