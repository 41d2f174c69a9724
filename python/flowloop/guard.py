"""Decides when to go safe.

One thread reads requests and one calls the driver. The main thread does neither, so it always sees
a signal, the end of the input and the watchdog's time.
"""

from __future__ import annotations

import os
import queue
import signal
import threading
import time
import traceback
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

from .safing import Safing
from .session import Session
from .wire import Wire, describe

STREAM_PERIOD = 0.025
EXIT_AFTER = 1.5


class Guard:
    def __init__(self, session: Session, wire: Wire) -> None:
        self._session = session
        self._wire = wire
        self._jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        # A plain flag, since a signal handler must not take a lock.
        self._ending = False
        self._failure: str | None = None
        self._printing = threading.Lock()
        self._heard = time.monotonic()
        self._times_safe = 0
        self._writing: str | None = None

    def run(self) -> NoReturn:
        try:
            for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK"):
                if hasattr(signal, name):
                    signal.signal(getattr(signal, name), self._end)
            # A driver whose own thread has died would go on giving old values.
            threading.excepthook = lambda thread: self._fail(thread.exc_value or thread.exc_type())
            threading.Thread(target=self._work, daemon=True).start()
            threading.Thread(target=self._listen, daemon=True).start()
            self._watch()
        except BaseException as error:
            self._fail(error)
        status = 1
        try:
            status = self._finish()
            # Another thread may be halfway through its traceback.
            self._printing.acquire(timeout=0.2)
        finally:
            # An ordinary exit would wait for a library's threads and exit handlers, which may hang.
            os._exit(status)

    def _end(self, *_: object) -> None:
        self._ending = True

    def _fail(self, error: BaseException) -> None:
        with self._printing:
            self._failure = self._failure or describe(error)
            self._ending = True
            traceback.print_exception(type(error), error, error.__traceback__)

    def _listen(self) -> None:
        for request in self._wire.requests():
            self._heard = time.monotonic()
            self._jobs.put(partial(self._answer, request, self._times_safe))
        self._ending = True

    def _work(self) -> None:
        due = 0.0
        while True:
            try:
                streaming = self._session.streamed and not self._ending
                if streaming and time.monotonic() >= due:
                    due = time.monotonic() + STREAM_PERIOD
                    self._session.send_samples()
                try:
                    job = self._jobs.get(timeout=max(0, due - time.monotonic()) if streaming else None)
                except queue.Empty:
                    continue
                job()
            except BaseException as error:  # The thread lives on, since it has the safe values to write.
                self._fail(error)

    def _answer(self, request: dict[str, Any], times_safe: int) -> None:
        action = request.get("do")
        # A hello still counts, since it brings the safe values.
        if self._ending and action != "hello":
            return
        if action == "write" and times_safe != self._times_safe:
            self._wire.send({"id": request["id"], "error": "the outputs were made safe while this write waited"})
            return
        self._writing = request.get("output") if action == "write" else None
        if action == "hello" and self._session.watchdog is None:
            # The first hello starts the watchdog, and the time that opening takes is not flowloop's silence.
            self._heard = float("inf")
        try:
            reply = self._session.answer(request)
        finally:
            self._heard = min(self._heard, time.monotonic())
            self._writing = None
        self._wire.send(reply)

    def _watch(self) -> None:
        made_safe, tried = None, 0.0
        while not self._ending:
            time.sleep(0.02)
            heard, limit = self._heard, self._session.watchdog
            if limit and self._session.safe and heard != made_safe and time.monotonic() - max(heard, tried) > limit:
                text = f"no request came for {limit:g} s, so the driver went safe"
                self._session.notify(text)
                safing = self._go_safe()
                tried = time.monotonic()
                print(text)
                # After a failure it is tried again, for as long as the silence lasts.
                if problems := safing.summary():
                    print(problems)
                else:
                    made_safe = heard

    def _go_safe(self) -> Safing:
        self._times_safe += 1
        safing = Safing(self._session)
        self._jobs.put(safing.write_in_turn)
        safing.see_through()
        return safing

    def _finish(self) -> int:
        deadline = time.monotonic() + EXIT_AFTER
        safing = self._go_safe()
        closed = threading.Event()
        self._jobs.put(self._session.close)
        self._jobs.put(closed.set)
        closed.wait(max(0.1, deadline - time.monotonic()))
        if output := self._writing:
            # A write that is still under way may have moved its output since that was forced.
            safing.force([output])
            self._failure = f"{output} may not be safe: a write to it has not returned"
        # flowloop shows the last line, so the worst news comes last.
        news = [line for line in (self._failure, safing.summary()) if line]
        for line in news:
            print(line)
        return 1 if news else 0
