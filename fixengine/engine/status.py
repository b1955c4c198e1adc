"""All that the admin server knows of an engine."""

from collections.abc import Mapping
from typing import Protocol

from fixengine.engine.ownership import Ownership
from fixengine.engine.roster import Roster
from fixengine.protocol.dialect import Dialect
from fixengine.session.session import Session
from fixengine.session.stats import LATENCY_BOUNDS, Stats
from fixengine.session.status import State, Status
from fixengine.settings import SessionSettings
from fixengine.system.logs import Log

__all__ = ["LATENCY_BOUNDS", "EngineStatus", "SessionStatus", "State", "Status"]


class SessionStatus(Protocol):
    name: str
    settings: SessionSettings
    session: Session
    """The public handle, through which alone it may be changed."""
    dialect: Dialect
    stats: Stats
    log: Log
    enabled: bool

    def status(self) -> Status: ...


class EngineStatus:
    def __init__(self, roster: Roster, ownership: Ownership) -> None:
        self.sessions: Mapping[str, SessionStatus] = roster.endpoints
        self.taps = roster.taps
        """Add to it to see every frame."""
        self._ownership = ownership

    @property
    def serving(self) -> bool:
        """False on a standby."""
        return self._ownership.serving

    @property
    def store_failure(self) -> str | None:
        service = self._ownership.service
        failure = service.committer.failure if service is not None and self.serving else None
        return None if failure is None else str(failure)
