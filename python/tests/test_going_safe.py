from __future__ import annotations

import os
import signal
import subprocess
import sys
from collections.abc import Callable

import pytest

from peer import SAFE, Peer, eventually

Start = Callable[..., Peer]
posix = pytest.mark.skipif(os.name != "posix", reason="Windows cannot send these signals")


def running(peer: Peer, *inputs: str, watchdog: float | None = None) -> Peer:
    peer.hello(list(inputs), SAFE)
    assert peer.write("pump", 7) == {"outputs": {"pump": 7}, "read_back": False}
    # Last, so that a slow machine cannot set it off too soon.
    peer.hello(list(inputs), SAFE, watchdog)
    return peer


def hanging(peer: Peer, do: str, **keys: object) -> None:
    peer.send(do, **keys)
    eventually(lambda: "hanging" in peer.journal())


def test_at_the_end_of_input_in_order_and_before_closing(rig: Start) -> None:
    peer = running(rig())
    assert peer.end() == 0
    in_order = ["open", "write pump 7", "write pump 0", "write vent 1", "write heater 0", "close"]
    assert list(dict.fromkeys(peer.journal())) == in_order


@posix
@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT", "SIGHUP"])
def test_on_a_signal(rig: Start, name: str) -> None:
    peer = running(rig())
    peer.process.send_signal(getattr(signal, name))
    assert peer.wait() == 0
    assert peer.held() == SAFE


def test_when_the_parent_is_killed(rig: Start) -> None:
    peer = running(rig(piped_log=True))
    assert peer.process.stderr
    # Another process takes over our ends of all three pipes, and dies with them.
    command = [sys.executable, "-c", "import time; time.sleep(60)"]
    with subprocess.Popen(command, stdin=peer.replies, stdout=peer.requests, stderr=peer.process.stderr) as parent:
        for pipe in (peer.requests, peer.replies, peer.process.stderr):
            pipe.close()
        parent.kill()
    assert peer.wait() == 0
    assert peer.held() == SAFE


def test_when_replies_have_nowhere_to_go(rig: Start) -> None:
    peer = running(rig())
    peer.replies.close()
    peer.send("read")
    assert peer.wait() == 1
    assert peer.held() == SAFE


@pytest.mark.parametrize(
    ("name", "last_line"), [("exit", "SystemExit: giving up"), ("thread", "ZeroDivisionError: division by zero")]
)
def test_on_an_unhandled_error(rig: Start, name: str, last_line: str) -> None:
    peer = running(rig(), name)
    peer.send("read")
    assert peer.wait() == 1
    assert peer.held() == SAFE
    assert peer.log().splitlines()[-1] == last_line


def test_on_a_line_that_is_no_request(rig: Start) -> None:
    peer = running(rig())
    peer.requests.write(b"[1]\n")
    peer.requests.flush()
    assert peer.wait() == 1
    assert peer.held() == SAFE


@posix
def test_on_a_signal_while_a_read_hangs(rig: Start) -> None:
    peer = running(rig(), "hang")
    hanging(peer, "read")
    peer.process.terminate()
    assert peer.wait() == 0
    assert peer.held() == SAFE


def test_a_queued_write_is_dropped_at_the_end(rig: Start) -> None:
    peer = running(rig(), "hang")
    hanging(peer, "read")
    peer.send("write", output="heater", value=9)
    peer.requests.close()
    eventually(lambda: peer.held() == SAFE)
    (peer.folder / "go-on").touch()
    peer.wait()
    assert "write heater 9" not in peer.journal()


def test_a_write_that_never_returns_is_told_of(rig: Start) -> None:
    peer = running(rig("pump 9 hangs"))
    hanging(peer, "write", output="pump", value=9)
    assert peer.end() == 1
    assert peer.held() == SAFE
    assert peer.log().splitlines()[-1] == "pump may not be safe: a write to it has not returned"


@pytest.mark.parametrize(("quirk", "why"), [("fails", "OSError: stuck"), ("hangs", "the driver hangs")])
def test_one_bad_output_does_not_stop_the_others(rig: Start, quirk: str, why: str) -> None:
    peer = running(rig(f"pump 0 {quirk}"))
    assert peer.end() == 1
    assert peer.held() == {**SAFE, "pump": 7}
    assert peer.log().splitlines()[-1] == f"pump may not be safe: {why}"


def test_a_hung_close_does_not_keep_the_process(rig: Start) -> None:
    peer = running(rig("close hangs"))
    assert peer.end() == 0
    assert peer.held() == SAFE


def test_when_input_ends_during_open(rig: Start) -> None:
    peer = rig("open hangs")
    hanging(peer, "hello", protocol=1, inputs=[], safe=SAFE)
    peer.requests.close()
    (peer.folder / "go-on").touch()
    peer.wait()
    assert peer.held() == SAFE


def test_hardware_that_did_not_open_is_left_alone(rig: Start) -> None:
    peer = rig("open fails")
    assert peer.ask("hello", protocol=1, inputs=[], safe=SAFE) == {"error": "OSError: no such device"}
    assert peer.end() == 1
    assert peer.journal() == ["open"]
    assert peer.log().splitlines()[-1].endswith("may not be safe: OSError: no such device")


def test_the_watchdog_goes_safe_and_carries_on(rig: Start) -> None:
    peer = running(rig(), watchdog=0.2)
    eventually(lambda: "went safe" in peer.log())
    peer.hello([], SAFE)
    reply = peer.ask("read")
    assert reply["outputs"] == SAFE and "no request came for 0.2 s" in reply["notice"]
    assert running(peer, watchdog=0.2).journal().count("write pump 7") == 2
    eventually(lambda: peer.held() == SAFE)


def test_the_watchdog_tries_again_after_a_failure(rig: Start) -> None:
    peer = running(rig("pump 0 fails"), watchdog=0.1)
    eventually(lambda: peer.log().count("pump may not be safe") >= 2)
    assert peer.held() == {**SAFE, "pump": 7}


def test_the_watchdog_undoes_a_late_write_and_refuses_a_queued_one(rig: Start) -> None:
    peer = running(rig("pump 9 hangs"), watchdog=1)
    hanging(peer, "write", output="pump", value=9)
    peer.send("write", output="heater", value=9)
    eventually(lambda: peer.held() == SAFE)
    (peer.folder / "go-on").touch()
    peer.receive()
    assert "made safe while this write waited" in peer.receive()["error"]
    assert peer.ask("read")["outputs"] == SAFE == peer.held()
    assert "write pump 9" in peer.journal() and "write heater 9" not in peer.journal()


def test_the_watchdog_works_when_nobody_reads_the_pipes(rig: Start) -> None:
    peer = running(rig("endless", "verbose", piped_log=True))
    peer.ask("start", rate=1000, inputs=["a", "b"])
    peer.hello([], SAFE, watchdog=0.3)
    eventually(lambda: peer.held() == SAFE)
    assert peer.process.poll() is None
