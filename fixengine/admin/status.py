"""The state of the engine and its sessions, in the words that the API and the metrics share."""

from datetime import UTC, datetime
from enum import StrEnum, auto

from fixengine.protocol.phase import HANDSHAKING
from fixengine.runtime.driver import Driver
from fixengine.runtime.ownership import Ownership


class State(StrEnum):
    LOGGED_ON = auto()
    RECOVERING = auto()
    LOGGING_ON = auto()
    LOGGING_OUT = auto()
    CONNECTING = auto()
    LISTENING = auto()
    LOGGED_OUT = auto()
    OUT_OF_HOURS = auto()
    STANDBY = auto()


def state_of(driver: Driver) -> State:
    link = driver.link
    if driver.committer is None:
        return State.STANDBY
    if link is not None:
        if link.logged_on:
            return State.LOGGED_ON if link.sequencer.gap is None else State.RECOVERING
        return State.LOGGING_ON if link.phase in HANDSHAKING else State.LOGGING_OUT
    if not driver.enabled:
        return State.LOGGED_OUT
    if not driver.in_hours:
        return State.OUT_OF_HOURS
    return State.CONNECTING if driver.settings.connect else State.LISTENING


def numbers_of(driver: Driver) -> tuple[int | None, int | None]:
    """Next in and next out. A standby does not know them: they move on in the engine that serves."""
    return (None, None) if driver.committer is None else (driver.session.next_in, driver.session.next_out)


def handler_queue(driver: Driver) -> int:
    """Messages and events that wait for a handler, or are in one."""
    return len(driver.ledger.inbox.items) + (len(driver.link.unread) if driver.link else 0)


def rate_limit_queue(driver: Driver) -> int:
    pacer = driver.connection and driver.connection.pacer
    return len(pacer.queue) if pacer else 0


def write_buffer(driver: Driver) -> int:
    connection = driver.connection
    if connection is None or connection.lost:
        return 0
    return connection.unwritten_size + connection.transport.get_write_buffer_size()


def store_failure(ownership: Ownership) -> str | None:
    failure = ownership.service.committer.failure if ownership.serving and ownership.service else None
    return None if failure is None else str(failure)


def readiness(ownership: Ownership) -> str:
    if not ownership.serving:
        return "standby"
    return "ready" if store_failure(ownership) is None else "store_failing"


def timestamp(when: datetime) -> str:
    return when.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
