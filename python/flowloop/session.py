"""Answers each request by calling the driver."""

from __future__ import annotations

import traceback
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from .values import interleave, number, pick
from .wire import Wire, describe

if TYPE_CHECKING:
    from .driver import Driver

PROTOCOL = 1
BLOCK_BYTES = 1 << 20


@dataclass
class Reports:
    """What a driver and its session both see."""

    written: dict[str, float] = field(default_factory=dict)
    # The outputs for which read_back has only repeated what was written.
    repeated: set[str] = field(default_factory=set)
    messages: dict[str, str] = field(default_factory=dict)
    lost: int = 0


class Session:
    def __init__(self, driver: Driver, reports: Reports, wire: Wire) -> None:
        self._driver = driver
        self._reports = reports
        self._wire = wire
        self._opened = False
        self._why_closed: Exception = RuntimeError("the hardware is not open")
        self._polled: list[str] = []
        self._next_frame = 0
        self.streamed: list[str] = []
        self.safe: dict[str, float] = {}
        self.watchdog: float | None = None

    def answer(self, request: dict[str, Any]) -> dict[str, object]:
        handlers = {"hello": self._hello, "read": self._read, "write": self._write, "start": self._start}
        try:
            action = request.get("do")
            if action not in handlers:
                raise ValueError(f"there is no request {action!r}")
            if action != "hello" and not self._opened:
                raise RuntimeError("the hardware is not open, since no hello has succeeded")
            return {"id": request["id"], **handlers[action](request)}
        except Exception as error:
            traceback.print_exc()
            return {"id": request["id"], "error": describe(error)}

    def set_output(self, output: str, value: float) -> None:
        # An open that failed may have found the wrong instrument.
        if not self._opened:
            raise self._why_closed
        # After a write that fails, nobody knows what the output holds.
        self._reports.written.pop(output, None)
        self._driver.write(output, value)
        self._reports.written[output] = value

    def notify(self, text: str) -> None:
        self._reports.messages["notice"] = text

    def send_samples(self) -> None:
        try:
            data = interleave(self._driver.read_stream(), self.streamed)
        except Exception as error:
            traceback.print_exc()
            self._stop_stream()
            self._wire.send({"error": describe(error)})
            return
        self._next_frame += self._reports.lost
        self._reports.lost = 0
        frame = 4 * len(self.streamed)
        most = BLOCK_BYTES // frame * frame
        for offset in range(0, len(data), most):
            block = data[offset : offset + most]
            self._wire.send({"first": self._next_frame, "bytes": len(block)}, block)
            self._next_frame += len(block) // frame

    def close(self) -> None:
        self._stop_stream()
        if self._opened:
            self._driver.close()

    def _hello(self, request: dict[str, Any]) -> dict[str, object]:
        if request.get("protocol") != PROTOCOL:
            raise ValueError(f"this driver speaks protocol {PROTOCOL}, not {request.get('protocol')}")
        self.safe = {output: _finite(output, value) for output, value in request.get("safe", {}).items()}
        self._polled = list(request.get("inputs", []))
        if not self._opened:
            try:
                self._driver.open(list(self._polled), list(self.safe))
            except Exception as error:
                self._why_closed = error
                raise
            self._opened = True
        self.watchdog = number("the watchdog", request.get("watchdog"))
        return {"protocol": PROTOCOL}

    def _read(self, _: dict[str, Any]) -> dict[str, object]:
        values = pick("read", self._driver.read(list(self._polled)), self._polled) if self._polled else []
        reply: dict[str, object] = {
            "inputs": {name: number(name, value) for name, value in zip(self._polled, values)},
            "outputs": {output: number(output, self._driver.read_back(output)) for output in self.safe},
        }
        # One at a time, so that none is lost if another thread reports meanwhile.
        while self._reports.messages:
            kind, text = self._reports.messages.popitem()
            reply[kind] = text
        return reply

    def _write(self, request: dict[str, Any]) -> dict[str, object]:
        output = request["output"]
        if output not in self.safe:
            raise ValueError(f"{output} is not written, since hello gave it no safe value")
        self.set_output(output, _finite(output, request["value"]))
        self._reports.repeated.discard(output)
        value = number(output, self._driver.read_back(output))
        return {"outputs": {output: value}, "read_back": output not in self._reports.repeated}

    def _start(self, request: dict[str, Any]) -> dict[str, object]:
        asked, inputs = _finite("the rate", request["rate"]), list(request["inputs"])
        if asked <= 0 or not inputs:
            raise ValueError("a stream needs a rate above zero and at least one input")
        self._stop_stream()
        self.streamed, self._next_frame, self._reports.lost = inputs, 0, 0
        try:
            rate = number("the rate", self._driver.start_stream(asked, list(inputs)))
            if rate is None or rate <= 0:
                raise ValueError("start_stream must return the rate that the hardware took")
        except Exception:
            self._stop_stream()
            raise
        return {"rate": rate}

    def _stop_stream(self) -> None:
        if self.streamed:
            self.streamed = []
            try:
                self._driver.stop_stream()
            except Exception:
                # Hardware that has failed often cannot be stopped, and the first error is the one to tell.
                traceback.print_exc()


def _finite(name: str, value: object) -> float:
    if (result := number(name, value)) is None:
        raise ValueError(f"{name} needs a number")
    return result
