"""What the parts of one engine share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias

from fixengine.codec import Garbled
from fixengine.protocol import Instant
from fixengine.runtime.clock import Clock
from fixengine.runtime.connection import Connection
from fixengine.runtime.handlers import Handlers
from fixengine.system.logs import Log, Warnings
from fixengine.runtime.loops import Loops
from fixengine.runtime.waiting import Tasks
from fixengine.settings import Settings

if TYPE_CHECKING:
    from fixengine.runtime.driver import Driver
    from fixengine.runtime.service import Service

Tap: TypeAlias = "Callable[[Driver, Literal['in', 'out'], Sequence[bytes | Garbled]], None]"
"""Sees each batch of frames, unmasked. It runs on the hot path, so it should only keep a reference."""


class Core:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.drivers: dict[str, Driver] = {}
        self.service: Service | None = None
        """Set while the engine owns its store."""
        self.handlers = Handlers()
        self.clock = Clock(self._excuse)
        self.connections: set[Connection] = set()
        self.tasks = Tasks()
        self.warn = Warnings(Log())
        self.taps: list[Tap] = []
        self.measures_latency = settings.admin is not None
        self.loops = Loops()
        self.is_hub = any(session.routes_to for session in settings.templates.values())

    def _excuse(self, seconds: float, now: Instant) -> None:
        for driver in self.drivers.values():
            if driver.link is not None:
                driver.link.excuse(seconds, now)
