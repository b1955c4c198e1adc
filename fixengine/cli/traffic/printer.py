"""Writes frames to standard output on a thread of its own, so that no reader can hold the engine up.

Invariants:
- Each counter is written by one thread only, so the loop takes no lock that the thread may hold for long.
- The thread is a daemon and writes past `sys.stdout`, so a write that never returns cannot prevent the exit.
"""

import os
import select
import sys
import time
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from threading import Thread

from fixengine.cli.traffic.renderer import Batch, Renderer
from fixengine.codec import Decoder, Garbled
from fixengine.session.session import Session
from fixengine.system.logs import Log

_log = Log()
_MAX_WAITING = 4 * 2**20
_FRAME_OVERHEAD = 128
_CLOSING_SECONDS = 3.0


class Printer:
    """`on_failure` is called once, on the thread, when nothing more can be printed."""

    def __init__(self, renderer: Renderer, on_failure: Callable[[Exception], None] = lambda _: None) -> None:
        self.failure: Exception | None = None
        self._renderer, self._on_failure = renderer, on_failure
        self._descriptor, self._encoding = sys.stdout.fileno(), sys.stdout.encoding
        self._waiting: SimpleQueue[Batch | None] = SimpleQueue()
        self._added_size = self._added = self._dropped = 0
        self._printed_size = self._printed = self._reported = 0
        self._thread = Thread(target=self._run, name="fixengine: printer", daemon=True)
        self._thread.start()

    @property
    def full(self) -> bool:
        waiting = self._added_size - self._printed_size + _FRAME_OVERHEAD * (self._added - self._printed)
        return waiting > _MAX_WAITING and self.failure is None

    def tap(
        self, session: Session, direction: str, frames: Sequence[bytes | Garbled], decoder: Decoder
    ) -> None:
        """Drops what it has no room for. The store is the record that counts."""
        if self.full:
            self._dropped += len(frames)
        else:
            self.add(session, direction, [frame for frame in frames if isinstance(frame, bytes)], decoder)

    def add(self, session: Session, direction: str, frames: list[bytes], decoder: Decoder | None) -> None:
        """Drops nothing: the caller has to slow down while this is `full`."""
        if frames and self.failure is None:
            self._added += len(frames)
            self._added_size += sum(map(len, frames))
            self._waiting.put(Batch(session, direction, frames, decoder, time.time()))

    def close(self, *, patient: bool) -> None:
        """Prints what waits: all of it if `patient`, or else what the reader takes in a few seconds."""
        self._waiting.put(None)
        self._thread.join(None if patient else _CLOSING_SECONDS)
        if self.failure is None:
            self._report(self._dropped + self._added - self._printed)

    def _run(self) -> None:
        try:
            while (batch := self._waiting.get()) is not None:
                for frame in batch.frames:
                    self._write(self._renderer.text(batch, frame).encode(self._encoding, "backslashreplace"))
                    self._printed += 1
                    self._printed_size += len(frame)
                # Under lasting overload, one line for each queue's worth rather than for each batch.
                if self._waiting.empty() or self._dropped - self._reported > self._added - self._printed:
                    self._report(self._dropped)
        except Exception as error:
            self.failure = error
            self._on_failure(error)

    def _write(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            try:
                rest = rest[os.write(self._descriptor, rest) :]
            except BlockingIOError:  # Another program that shares the descriptor has made it non-blocking.
                select.select([], [self._descriptor], [])

    def _report(self, dropped: int) -> None:
        if dropped > self._reported:
            _log.error("standard output fell behind", not_printed=dropped - self._reported)
            self._reported = dropped
