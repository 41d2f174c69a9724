from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Callable

import pytest

from peer import SAFE, TESTS, Peer

Start = Callable[..., Peer]


def test_reads_and_writes(rig: Start) -> None:
    peer = rig()
    peer.hello(["p", "door", "has_numpy"], {"pump": 0, "vent": 1})
    assert peer.write("pump", 2.5) == {"outputs": {"pump": 2.5}, "read_back": False}
    assert peer.ask("read", unknown_key=1) == {
        "inputs": {"p": 1.25, "door": 1, "has_numpy": 0},
        "outputs": {"pump": 2.5, "vent": None},
    }
    assert peer.write("vent", False) == {"outputs": {"vent": 0}, "read_back": False}


def test_hello_opens_once_and_moves_nothing(rig: Start) -> None:
    peer = rig()
    peer.hello(["p"], SAFE)
    peer.hello(["door"], SAFE)
    assert peer.ask("read")["inputs"] == {"door": 1}
    assert peer.journal() == ["open"]


def test_a_probe_moves_nothing(rig: Start) -> None:
    peer = rig()
    peer.hello(["p"], {})
    assert "no safe value" in peer.write("pump", 1)["error"]
    assert peer.end() == 0
    assert peer.journal() == ["open", "close"]


def test_what_is_not_finite_is_null(rig: Start) -> None:
    peer = rig()
    peer.hello(["nan", "infinite", "none"], {})
    assert peer.ask("read")["inputs"] == {"nan": None, "infinite": None, "none": None}


@pytest.mark.parametrize(
    ("name", "error"),
    [("raise", "OSError: the cable is out"), ("text", "'1.5', which is not a number"), ("typo", "nothing for typo")],
)
def test_a_failed_read_is_an_answer(rig: Start, name: str, error: str) -> None:
    peer = rig()
    peer.hello([name], SAFE)
    assert error in peer.ask("read")["error"]
    assert peer.write("pump", 1) == {"outputs": {"pump": 1}, "read_back": False}


def test_bad_requests_are_refused(rig: Start) -> None:
    peer = rig()
    assert "no hello" in peer.ask("read")["error"]
    assert "protocol 1, not 2" in peer.ask("hello", protocol=2)["error"]
    peer.hello([], SAFE)
    assert "no request 'dance'" in peer.ask("dance")["error"]
    assert "needs a number" in peer.write("pump", None)["error"]
    assert peer.held() == {}


def test_a_failed_write_leaves_the_output_unknown(rig: Start) -> None:
    peer = rig("pump 2 fails")
    peer.hello([], {"pump": 0})
    peer.write("pump", 1)
    assert peer.write("pump", 2) == {"error": "OSError: stuck"}
    assert peer.ask("read")["outputs"] == {"pump": None}


def test_faults_and_notices_are_sent_once(rig: Start) -> None:
    peer = rig()
    peer.hello(["report"], {})
    reply = peer.ask("read")
    assert (reply["fault"], reply["notice"]) == ("too hot", "filter is old")
    assert set(peer.ask("read")) == {"inputs", "outputs"}


def test_printing_goes_to_the_log(rig: Start) -> None:
    peer = rig("noisy")
    peer.hello([], {})
    assert peer.end() == 0
    assert peer.replies.read() == b""
    assert peer.log().splitlines() == ["before run", "from print, 20 °C", "from C", "from a child ''"]


def test_importing_leaves_printing_alone() -> None:
    code = "import flowloop; flowloop.Driver(); print('here')"
    environment = {**os.environ, "PYTHONPATH": str(TESTS.parent)}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment, text=True) == "here\n"
