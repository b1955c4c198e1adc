"""A record of both directions, one file for each session and UTC day, written on another thread."""

import asyncio
import re
from collections import defaultdict
from collections.abc import Sequence
from contextvars import Context
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeAlias
from urllib.parse import quote

from fixengine.codec import Garbled, mask
from fixengine.errors import FixError
from fixengine.session.session import Session
from fixengine.system.clock import Clock
from fixengine.system.logs import Log
from fixengine.system.tasks import start_task

_Batch: TypeAlias = tuple[Session, int, str, list[bytes]]

_log = Log()
_INTERVAL = 0.1
_MAX_WAITING = 16 * 2**20
_BATCH_OVERHEAD = 256
_WRITE_SIZE = 2**20
_DAY_NS = 86_400 * 10**9
_ESCAPED = re.compile(rb"[\x00\x02-\x1f\x7f\\]")
"""Control characters but SOH, so that a field can neither start a line nor command a terminal."""


class MessageLog:
    def __init__(self, folder: Path, clock: Clock, context: Context) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FixError(f"message_log: cannot create {folder}: {error.strerror}") from None
        self._folder = folder
        self._clock = clock
        self._waiting: list[_Batch] = []
        self._size = self._dropped = 0
        self._closing = asyncio.Event()
        self._writer = start_task(self._run(), "message log", context)

    def tap(self, session: Session, direction: str, frames: Sequence[bytes | Garbled], _: object) -> None:
        if self._size > _MAX_WAITING:
            # A slow disk under the log must not stop the trading. The store is the record that counts.
            self._dropped += len(frames)
            return
        messages = [frame for frame in frames if isinstance(frame, bytes)]
        self._size += sum(map(len, messages)) + _BATCH_OVERHEAD
        self._waiting.append((session, self._clock.wall_ns(), direction, messages))

    async def close(self) -> None:
        self._closing.set()
        await self._writer

    async def _run(self) -> None:
        failing = False
        while self._waiting or not self._closing.is_set():
            if not self._closing.is_set() and self._size < _MAX_WAITING // 4:
                await asyncio.sleep(_INTERVAL)
            batches, self._waiting, self._size = self._waiting, [], 0
            if self._dropped:
                _log.error("the message log fell behind", dropped=self._dropped)
                self._dropped = 0
            if batches:
                failure = await asyncio.to_thread(self._write, batches)
                if failure and not failing:
                    _log.error("cannot write the message log", error=str(failure))
                failing = failure is not None

    def _write(self, batches: list[_Batch]) -> OSError | None:
        """A file that fails does not cost the other sessions their lines."""
        files: dict[tuple[str, int], list[_Batch]] = defaultdict(list)
        for batch in batches:
            files[batch[0].name, batch[1] // _DAY_NS].append(batch)
        failure = None
        for (name, _), own in files.items():
            path = self._folder / f"{quote(name, safe='')}.{_utc(own[0][1]):%Y-%m-%d}.log"
            try:
                # A large buffer, since every write to the file means a wait for the interpreter's lock.
                with path.open("ab", buffering=_WRITE_SIZE) as file:
                    for batch in own:
                        file.writelines(_lines(*batch))
            except OSError as error:
                failure = error
        return failure


def _lines(session: Session, wall_ns: int, direction: str, frames: list[bytes]) -> list[bytes]:
    prefix = f"{_utc(wall_ns):%Y-%m-%dT%H:%M:%S.%f}Z {direction:3} ".encode()
    tags = session.settings.mask_tags
    return [prefix + _ESCAPED.sub(_escape, mask(frame, tags)) + b"\n" for frame in frames]


def _utc(wall_ns: int) -> datetime:
    return datetime.fromtimestamp(wall_ns // 1000 / 1e6, UTC)


def _escape(match: re.Match[bytes]) -> bytes:
    return b"\\x%02x" % match[0][0]
