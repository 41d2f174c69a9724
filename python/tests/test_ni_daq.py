from __future__ import annotations

from collections.abc import Callable

import pytest

from peer import TESTS, Peer

Start = Callable[..., Peer]
SCRIPT = TESTS / "pretend_daqmx.py"


def test_polling_and_outputs(start: Start) -> None:
    peer = start(SCRIPT, "0", "Dev1", "--terminals", "RSE", "--input-range", "-5", "5")
    peer.hello(["ai3", "ai1"], {"ao0": 0, "port0_line2": 0})
    assert peer.ask("read") == {"inputs": {"ai3": 3, "ai1": 1}, "outputs": {"ao0": None, "port0_line2": None}}
    assert peer.journal() == ["input Dev1/ai3 RSE -5 5", "input Dev1/ai1 RSE -5 5"]
    assert peer.write("ao0", 2.5) == {"outputs": {"ao0": 2.5}, "read_back": False}
    assert peer.write("port0_line2", 1) == {"outputs": {"port0_line2": 1}, "read_back": False}
    assert peer.held() == {"Dev1/ao0": 2.5, "Dev1/port0/line2": 1}
    assert peer.end() == 0
    assert peer.held() == {"Dev1/ao0": 0, "Dev1/port0/line2": 0}


def test_a_bad_input_does_not_keep_outputs_from_going_safe(start: Start) -> None:
    peer = start(SCRIPT, "0", "Dev1")
    peer.hello(["ai99"], {"ao0": 1})
    assert "does not exist" in peer.ask("read")["error"]
    assert peer.end() == 0
    assert peer.held() == {"Dev1/ao0": 1}


@pytest.mark.parametrize(("code", "error"), [("-200279", "overrun"), ("-88709", "It has failed"), ("0", "has stopped")])
def test_a_stream_tells_its_true_rate_and_why_it_failed(start: Start, code: str, error: str) -> None:
    peer = start(SCRIPT, code, "Dev1")
    peer.hello(["ai0"], {})
    for _ in range(2):
        assert peer.ask("start", rate=48_000, inputs=["ai2", "ai0"]) == {"rate": 80e6 / 1667}
        assert peer.block() == {"first": 0, "bytes": 24, "samples": [2, 0, 2.125, 0.125, 2.25, 0.25]}
        assert error in peer.block()["error"]
