from __future__ import annotations

import math
from collections.abc import Callable

import pytest

from peer import EXAMPLES, Peer

Start = Callable[..., Peer]


def streaming(peer: Peer) -> Peer:
    peer.hello([], {})
    assert peer.ask("start", rate=1000, inputs=["a", "b"]) == {"rate": 999}
    assert not peer.unasked
    return peer


@pytest.mark.parametrize("kind", ["lists", "numpy"])
def test_frames_are_in_the_order_asked_for(rig: Start, kind: str) -> None:
    assert streaming(rig(kind)).block() == {"first": 0, "bytes": 24, "samples": [1, -1, 2, -2, 3, -3]}


@pytest.mark.parametrize("kind", ["none", "numpy masked"])
def test_a_missing_sample_is_nan(rig: Start, kind: str) -> None:
    assert streaming(rig(kind)).block()["samples"] == pytest.approx([1, math.nan, math.nan, -2], nan_ok=True)


def test_lost_frames_make_a_jump(rig: Start) -> None:
    peer = streaming(rig("lost"))
    assert [peer.block()["first"] for _ in range(3)] == [0, 8, 9]


def test_a_large_block_is_split_between_frames(rig: Start) -> None:
    peer = streaming(rig("large"))
    samples: list[float] = []
    while len(samples) < 600_000:
        block = peer.block()
        assert 2 * block["first"] == len(samples) and block["bytes"] <= 1 << 20
        samples += block["samples"]
    assert samples == [value for frame in range(300_000) for value in (frame, -frame)]


@pytest.mark.parametrize(
    ("kind", "error"),
    [
        ("uneven", "2 for a, 1 for b"),
        ("missing", "nothing for b"),
        ("bytes", "not bytes"),
        ("rows", "must return a dict"),
        ("numpy table", "one row of numbers"),
    ],
)
def test_samples_that_could_be_misread_are_refused(rig: Start, kind: str, error: str) -> None:
    assert error in streaming(rig(kind)).block()["error"]


def test_a_failed_stream_is_stopped_and_can_start_again(rig: Start) -> None:
    peer = streaming(rig("failing"))
    assert peer.block()["first"] == 0
    assert peer.block() == {"error": "OSError: the cable is out"}
    assert peer.journal() == ["open", "start", "stop"]
    assert streaming(peer).block()["first"] == 0


def test_a_second_start_stops_the_first_and_counts_from_zero(rig: Start) -> None:
    peer = streaming(rig("lists"))
    peer.block()
    assert streaming(peer).block()["first"] == 0
    assert peer.end() == 0
    assert peer.journal() == ["open", "start", "stop", "start", "stop", "close"]


def test_a_stream_needs_its_true_rate(rig: Start) -> None:
    peer = rig("lists", "no rate")
    peer.hello([], {})
    assert "must return the rate" in peer.ask("start", rate=1000, inputs=["a", "b"])["error"]
    assert peer.journal() == ["open", "start", "stop"]


def test_the_sine_example(start: Start) -> None:
    peer = start(EXAMPLES / "sine.py")
    peer.hello(["ai0", "ai1"], {"ao0": 0})
    assert peer.write("ao0", 3) == {"outputs": {"ao0": 3}, "read_back": True}
    assert math.hypot(*(volts - 3 for volts in peer.ask("read")["inputs"].values())) == pytest.approx(1)
    assert peer.ask("start", rate=1000, inputs=["ai0"]) == {"rate": 1000}
    samples: list[float] = []
    while len(samples) < 200:
        assert peer.ask("read")["outputs"] == {"ao0": 3}
        block = peer.block()
        assert block["first"] == len(samples)
        samples += block["samples"]
    assert samples == pytest.approx([3 + math.sin(2 * math.pi * frame / 1000) for frame in range(len(samples))])
