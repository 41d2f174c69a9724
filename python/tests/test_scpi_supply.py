from __future__ import annotations

from collections.abc import Callable
from unittest.mock import patch

import pytest
import pyvisa

from peer import EXAMPLES, TESTS, Peer, eventually
from scpi_supply import Supply

RESOURCE, LIBRARY = "ASRL1::INSTR", f"{TESTS / 'supply.yaml'}@sim"


def test_values_come_from_the_instrument(start: Callable[..., Peer]) -> None:
    peer = start(EXAMPLES / "scpi_supply.py", RESOURCE, "--library", LIBRARY)
    safe = {"enable": 0.0, "set_voltage": 0.0}
    peer.hello(["voltage", "current"], safe)
    assert peer.ask("read") == {
        "inputs": {"voltage": 11.987, "current": None},
        "outputs": {"enable": 0, "set_voltage": 5},
    }
    assert peer.write("set_voltage", 12.3456) == {"outputs": {"set_voltage": 12.35}, "read_back": True}
    assert peer.write("enable", 1) == {"outputs": {"enable": 1}, "read_back": True}
    assert "Data out of range" in peer.write("set_voltage", 31)["error"]
    peer.hello([], safe, watchdog=0.1)
    eventually(lambda: "went safe" in peer.log())
    assert peer.ask("read")["outputs"] == safe
    assert peer.end() == 0


def test_a_late_answer_is_not_taken_for_the_next() -> None:
    supply = Supply(RESOURCE, LIBRARY)
    supply.open([], [])
    timeout = pyvisa.VisaIOError(pyvisa.constants.StatusCode.error_timeout)
    with patch.object(supply.instrument, "read", side_effect=timeout), pytest.raises(pyvisa.VisaIOError):
        supply.read(["voltage"])
    assert supply.read_back("set_voltage") == 5
    supply.close()
