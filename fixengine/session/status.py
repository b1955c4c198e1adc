"""What a session shows to those who only watch it."""

from enum import StrEnum, auto
from typing import NamedTuple

from fixengine.protocol.phase import HANDSHAKING
from fixengine.session.pipeline import Pipeline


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


class Status(NamedTuple):
    state: State
    next_in: int | None = None
    next_out: int | None = None
    """A standby does not know the numbers: they move on in the engine that serves."""
    handler_queue: int = 0
    """Messages and events that wait for a handler, or are in one."""
    rate_limit_queue: int = 0
    write_buffer: int = 0


def status_of(pipeline: Pipeline | None, off_line: State) -> Status:
    if pipeline is None:
        return Status(State.STANDBY)
    ledger, line = pipeline.ledger, pipeline.line
    if line is None:
        return Status(off_line, ledger.next_in, ledger.next_out, len(ledger.inbox.items))
    if line.state.logged_on:
        state = State.LOGGED_ON if line.link.sequencer.gap is None else State.RECOVERING
    else:
        state = State.LOGGING_ON if line.state.phase in HANDSHAKING else State.LOGGING_OUT
    connection = line.connection
    return Status(
        state,
        ledger.next_in,
        ledger.next_out,
        len(ledger.inbox.items) + len(line.link.unread),
        len(connection.pacer.queue) if connection.pacer else 0,
        0 if connection.lost else connection.unwritten_size + connection.transport.get_write_buffer_size(),
    )
