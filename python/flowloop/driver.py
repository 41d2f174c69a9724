"""The class that a driver is made from."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from functools import cached_property
from typing import NoReturn

from .guard import Guard
from .session import Reports, Session
from .values import Samples
from .wire import Wire


class Driver:
    """Write only the methods that your device needs. Values are in the profile's units.

    All of them are called from one thread, one at a time, so they need no locks. The one exception is
    that safe values are written from another thread if a call hangs. An exception is sent to flowloop
    as the answer, and the program carries on.
    """

    def open(self, inputs: list[str], outputs: list[str]) -> None:
        """Connects to the hardware, once. It must not move any output.

        `inputs` are those that will be polled, and `outputs` those that may be written.
        """

    def read(self, inputs: list[str]) -> Mapping[str, float | None]:
        """Gives the value of each input by its name. None or NaN means that there is no value."""
        raise NotImplementedError("this driver cannot be polled, since it has no read method")

    def write(self, output: str, value: float) -> None:
        """Sets an output, without waiting for anything to move. A switch gets 0 or 1."""
        raise NotImplementedError("this driver has no outputs, since it has no write method")

    def read_back(self, output: str) -> float | None:
        """Gives the value that an output holds. Ask the hardware if you can: this only knows what was written."""
        self._flowloop.repeated.add(output)
        return self._flowloop.written.get(output)

    def start_stream(self, rate: float, inputs: list[str]) -> float:
        """Starts sampling, and gives the rate in Hz that the hardware really took."""
        raise NotImplementedError("this driver cannot stream, since it has no start_stream method")

    def read_stream(self) -> Mapping[str, Samples]:
        """Gives each input's new samples by its name, as lists or numpy arrays of one length.

        It is called 40 times a second, and must not wait for samples. Give `{}` if there are none.
        After an exception the stream is stopped, and flowloop records a gap and starts it again.
        """
        raise NotImplementedError("this driver cannot stream, since it has no read_stream method")

    def stop_stream(self) -> None:
        """Stops sampling. It follows each `start_stream`, even one that failed."""

    def close(self) -> None:
        """Lets go of the hardware, after the safe values have been written."""

    def report_lost(self, frames: int) -> None:
        """Call this in `read_stream` if each input lost so many samples before those that it gives next."""
        if frames < 0:
            raise ValueError(f"{frames} frames cannot have been lost")
        self._flowloop.lost += operator.index(frames)

    def report_fault(self, text: str) -> None:
        """Flags the next readings as bad. If the device has outputs, the run fails."""
        self._flowloop.messages["fault"] = str(text)

    def report_notice(self, text: str) -> None:
        """Sends a warning with the next readings."""
        self._flowloop.messages["notice"] = str(text)

    def run(self) -> NoReturn:
        """Answers flowloop until it has gone, then writes the safe values and ends the process."""
        wire = Wire()
        Guard(Session(self, self._flowloop, wire), wire).run()

    # Made on first use, so that a driver's __init__ need not call ours.
    @cached_property
    def _flowloop(self) -> Reports:
        return Reports()
