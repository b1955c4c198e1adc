"""What is fixed for a session, and given to each of its parts. It leads to none of the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from fixengine.codec import Decoder, Garbled
from fixengine.dispatch.chooser import Chooser
from fixengine.protocol.dialect import Dialect
from fixengine.session.before_send import BeforeSend
from fixengine.session.stats import Stats
from fixengine.settings import SessionSettings
from fixengine.system.clock import Clock
from fixengine.system.logs import Log, Warnings
from fixengine.system.share import Slices
from fixengine.system.ticks import Ticks
from fixengine.system.waiting import Signal

Tap: TypeAlias = Callable[[Any, Literal["in", "out"], Sequence[bytes | Garbled], Decoder], None]
"""Sees each batch of a Session's frames, unmasked, with the decoder of their connection.

It runs on the path of every message, so it should only keep a reference."""


@dataclass(frozen=True, slots=True)
class Environment:
    name: str
    settings: SessionSettings
    dialect: Dialect
    handlers: Chooser
    before_send: BeforeSend
    clock: Clock
    ticks: Ticks
    slices: Slices
    log: Log
    warn: Warnings
    stats: Stats
    taps: Sequence[Tap]
    changed: Signal
    """Notified when the session logs on or off, or anything else happens that is worth waiting for."""
