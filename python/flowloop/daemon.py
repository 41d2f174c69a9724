"""Gives plans to a running daemon, and follows them. It needs only the standard library."""

from __future__ import annotations

import getpass
import json
import os
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from datetime import datetime
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote, urlsplit

from .errors import FlowloopError, JobError, NoDaemon, NotFound, Problem, Refused

REPLY_TIMEOUT_S = 70
POLL_S = 0.25
# The status may lag behind a job that has just been queued or has just ended.
POLLS_TO_MISS_A_JOB = 8


class Daemon:
    """The daemon that is running on a database."""

    def __init__(self, database: str | os.PathLike[str] = "flowloop.db") -> None:
        self.database = Path(database).expanduser().absolute()
        _find_address(self.database)

    def status(self) -> dict[str, Any]:
        """What `flowloop status --json` prints."""
        return self._call("status")

    def check(self, plan: str | os.PathLike[str]) -> dict[str, Any]:
        """Checks a plan file against the daemon's rig, and gives its size. Nothing is queued."""
        return self._call("check", _plan_body(Path(plan)))

    def submit(
        self, plan: str | os.PathLike[str], *, at: datetime | None = None, end_by: datetime | None = None
    ) -> int:
        """Queues a plan file to run on the daemon's rig, and gives the job's number. A time with no zone is local."""
        times = {key: when.astimezone().isoformat() for key, when in [("start", at), ("end_by", end_by)] if when}
        reply = self._call("jobs", {**_plan_body(Path(plan)), **times})
        for warning in reply["warnings"]:
            warnings.warn(f"job {reply['id']}: {warning}", stacklevel=2)
        return int(reply["id"])

    def follow(
        self, job: int, progress: Callable[[str], object] | None = None, *, timeout: float | None = None
    ) -> dict[str, Any]:
        """Waits until a job has completed, and gives its entry in the status.

        `progress`, such as `print`, gets a line for each change. The job goes on after a timeout or Ctrl-C.
        """
        started, said, misses = time.monotonic(), "", 0
        while True:
            status = self.status()
            ended, queued = _entry(status["ended"], job), _entry(status["queue"], job)
            is_running = status["job"] is not None and status["job"]["id"] == job
            if ended and not is_running:
                if ended["state"] == "completed":
                    return ended
                reason = f": {ended['reason']}" if ended["reason"] else ""
                raise JobError(f"job {job} ended as {ended['state']}{reason}", ended)
            if queued and status["state"] == "tripped":
                raise JobError(f"job {job} stays in the queue until `flowloop reset`: {status['trip']}", queued)
            misses = 0 if queued or is_running else misses + 1
            if misses >= POLLS_TO_MISS_A_JOB:
                raise NotFound(f"job {job} is not queued, not running, and not among the last 20 that ended")
            if progress and not misses and said != (line := _describe(job, status, is_running)):
                progress(line)
                said = line
            if timeout is not None and time.monotonic() - started >= timeout:
                raise TimeoutError(f"job {job} has not ended after {timeout:g} s; it was not stopped")
            time.sleep(POLL_S)

    def cancel(self, job: int) -> dict[str, Any]:
        """Takes a job out of the queue."""
        return self._call(f"jobs/{job:d}/cancel", {})

    def abort(self, job: int | None = None) -> dict[str, Any]:
        """Ends the running job with the rig safe, unless `job` names another. The next job then starts."""
        return self._call("abort", {} if job is None else {"job": job})

    def stop(self) -> dict[str, Any]:
        """The emergency stop: latches until `flowloop reset`. The status says when the rig is `safe`."""
        return self._call("stop", {})

    def _call(self, route: str, body: Mapping[str, object] | None = None) -> dict[str, Any]:
        # The token is new at each start of the daemon, so it is read for each call.
        url, token = _find_address(self.database)
        # The token must go to the daemon alone. Unlike urllib, this uses no proxy and follows no redirect.
        connection = HTTPConnection(urlsplit(url).netloc, timeout=REPLY_TIMEOUT_S)
        try:
            if body is None:
                connection.request("GET", f"/api/{route}")
            else:
                headers = {
                    "Authorization": f"Bearer {token}",
                    "Content-Type": "application/json",
                    "Flowloop-User": quote(_user_name()),
                }
                connection.request("POST", f"/api/{route}", json.dumps(body, ensure_ascii=False).encode(), headers)
            response = connection.getresponse()
            reply: dict[str, Any] = json.loads(response.read())
        except (OSError, HTTPException, ValueError) as error:
            raise NoDaemon(f"the daemon at {url} did not answer: {error}") from error
        finally:
            connection.close()
        if response.status != 200:
            problems = [
                Problem(each.get("file"), each.get("line"), each["message"], each.get("help"))
                for each in reply.get("problems") or []
            ]
            raise Refused(reply.get("error", "the daemon refused"), response.status, problems)
        return reply


def _user_name() -> str:
    """For the journal. A process need not have a user with a name."""
    try:
        return os.environ.get("FLOWLOOP_USER", "").strip() or getpass.getuser()
    except (KeyError, OSError, ImportError):
        return ""


def _find_address(database: Path) -> tuple[str, str]:
    """The daemon's URL and token."""
    path = Path(f"{database}.daemon")
    try:
        with path.open("rb") as file:
            if not _is_left_over(file):
                address = json.load(file)
                return address["url"], address["token"]
    except FileNotFoundError:
        pass
    except PermissionError as error:
        raise NoDaemon(f"{path} cannot be read; only the daemon's user and group may give it commands") from error
    except (OSError, ValueError, KeyError) as error:
        raise NoDaemon(f"{path} cannot be read: {error}") from error
    raise NoDaemon(f"no daemon is running on {database}; start one with `flowloop daemon --rig RIG`")


def _is_left_over(file: IO[bytes]) -> bool:
    """A live daemon keeps its address file locked. After a crash, another program may have its port."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _plan_body(path: Path) -> dict[str, str]:
    try:
        return {"plan": path.expanduser().read_bytes().decode("utf-8-sig"), "file": str(path)}
    except UnicodeDecodeError as error:
        raise FlowloopError(f"{path} is not UTF-8 text; save it again as UTF-8") from error


def _entry(jobs: list[dict[str, Any]], job: int) -> dict[str, Any] | None:
    return next((entry for entry in jobs if entry["id"] == job), None)


def _describe(job: int, status: dict[str, Any], is_running: bool) -> str:
    if not is_running:
        return f"job {job} is in the queue; the daemon's state is {status['state']}"
    current = status["job"]
    point = f"point {current['point']} of {current['points']}" if current["point"] else None
    doing = status["prompt"]["text"] if status["prompt"] else status["step"]
    return ", ".join(part for part in [f"job {job}: {status['state']}", point, doing] if part)
