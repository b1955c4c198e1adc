"""Calls one handler until it succeeds or fails for good, and sends its replies.

`run` returns in the turn of the loop in which the replies were numbered or queued. Its caller must take the
message off the inbox before it suspends, so that one commit holds both or neither.
"""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

from fixengine.codec import Draft, Message, Received
from fixengine.dispatch.attempt import (
    ACTED,
    AWAITED,
    REDELIVERED,
    RETRIES,
    SUPERSEDED,
    UNREPEATABLE,
    Attempt,
    EventAttempt,
    handling,
)
from fixengine.dispatch.failures import PutAside, is_cancellation, is_rerun, needs_logon, unwrapped
from fixengine.dispatch.handlers import Handler
from fixengine.errors import BusinessReject
from fixengine.protocol import Job, Ledger
from fixengine.protocol.rejects import REJECT_TYPES
from fixengine.protocol.reports import is_perishable
from fixengine.session.backlog import Backlog
from fixengine.session.environment import Environment
from fixengine.session.sender import Sender
from fixengine.session.storage import Storage
from fixengine.system.logs import log_failure
from fixengine.system.waiting import pauses

OnError: TypeAlias = Callable[[Any, BaseException], None]

_LONGEST_PAUSE = 5.0


class Calls:
    __slots__ = (
        "_abandoned", "_current", "_deaths", "_env", "_inbox", "_sender", "_session", "_stopping", "_storage",
        "_wait_for_answers", "waits_for_logon",
    )  # fmt: skip

    def __init__(
        self, env: Environment, ledger: Ledger, sender: Sender, backlog: Backlog, storage: Storage
    ) -> None:
        self.waits_for_logon = False
        """True in the pause after an attempt that failed for want of a logged-on session."""
        self._env, self._sender, self._storage = env, sender, storage
        self._session, self._inbox, self._deaths = env.handlers.session, ledger.inbox, ledger.deaths
        self._wait_for_answers = Job(backlog.wait_for_answers)
        self._current: Attempt | None = None
        self._abandoned = self._stopping = False

    def is_caller(self) -> bool:
        """Whether the code now running is this session's handler, which must not wait for itself."""
        return self._current is not None and handling.get() is self._current

    def abandon(self) -> None:
        """Whatever a handler still at work comes to is dropped, since its message stays unhandled."""
        self._abandoned = True

    def prepare_to_stop(self) -> None:
        """Sessions are logging out for good. A report that needs one of them is left for the next start."""
        self._stopping = True

    async def run(self, handler: Handler, first: Attempt, on_error: OnError, counted_as: int = 0) -> bool:
        """Says whether it succeeded. If not, `on_error` has been given `first` and the last error.

        With a MsgSeqNum in `counted_as`, each attempt is stored first, so that a death in it is counted.
        """
        attempt = first
        waits: Iterator[float] | None = None
        while True:
            if counted_as:
                self._deaths.begin_attempt(counted_as)
                await self._storage.commit()
            handling.set(attempt)
            self._current = attempt
            try:
                replies = await handler(self._session, attempt.message)
                if self._abandoned:
                    raise asyncio.CancelledError
                if replies is not None:
                    self._reply(attempt, replies)
                succeeded = True
                break
            except BaseException as raised:
                self._raise_if_cancelled(raised)
                first.marks |= attempt.marks & ACTED
                self._report(first, error := unwrapped(raised))
                if not self._stays_unhandled(attempt, error, first=waits is None):
                    on_error(first, error)
                    succeeded = False
                    break
            finally:
                self._current = None
            attempt.marks |= SUPERSEDED
            if counted_as:
                self._deaths.survive_attempt()
            if waits is None:
                waits, handler = pauses(_LONGEST_PAUSE), partial(self._call_again, handler, first)
            await self._pause(next(waits))
            attempt = self._again(attempt)
        if counted_as:
            self._deaths.end_attempt()
        return succeeded

    def reject(self, draft: Draft, *, posted: bool) -> None:
        """If it cannot leave now, the next message may have to wait until it has."""
        if not (self._sender.refuse if posted else self._sender.reply)(draft):
            self._wait_for_replies()

    def log_failure(self, attempt: Attempt, error: BaseException) -> None:
        log_failure(self._env.log, "handler failed", error, **_about(attempt))

    async def _call_again(self, handler: Handler, first: Attempt, session: object, message: object) -> object:
        replies = await handler(session, message)
        self._report_recovery(first)
        return replies

    def _report(self, first: Attempt, error: BaseException) -> None:
        if isinstance(error, BusinessReject | PutAside):
            self._report_recovery(first)
        else:
            self._env.handlers.report_failure("handler", error, first)

    def _report_recovery(self, first: Attempt) -> None:
        for observer in self._env.handlers.observers:
            observer.recovered(first)

    def _reply(self, attempt: Attempt, replies: Any) -> None:
        # All are drafted first, so that one invalid reply sends none.
        drafts: Sequence[Draft]
        if type(replies) is Message or not isinstance(replies, (list, tuple)):
            drafts = (self._sender.draft(replies),)
        else:
            drafts = list(map(self._sender.draft, replies))
        for draft in drafts:
            if draft.msg_type in REJECT_TYPES and _is_reject(attempt):
                # Or two engines could trade rejects for ever.
                self._env.warn("reject received and not answered", **_described(attempt))
            elif not self._sender.reply(draft):
                self._wait_for_replies()

    def _wait_for_replies(self) -> None:
        items = self._inbox.items
        if len(items) < 2 or items[1] is not self._wait_for_answers:
            self._inbox.add_next(self._wait_for_answers)

    def _stays_unhandled(self, attempt: Attempt, error: BaseException, *, first: bool) -> bool:
        if is_rerun(attempt, error):
            self._log_rerun(attempt, error, first=first)
        elif (
            self._stopping and needs_logon(error) and _is_report(attempt) and not attempt.marks & UNREPEATABLE
        ):
            self._env.log.warning("report left for the next start", **_described(attempt))
        else:
            return False
        self.waits_for_logon = needs_logon(error)
        self._env.changed.notify()
        return True

    async def _pause(self, seconds: float) -> None:
        _uncancel()
        self._storage.mark_for_commit()
        await asyncio.sleep(seconds)
        await self._storage.recovered()
        if self._stopping and self.waits_for_logon:
            # No logon will come. The stop cancels this.
            await asyncio.Event().wait()
        self.waits_for_logon = False

    def _again(self, attempt: Attempt) -> Attempt:
        """Read afresh, since the handler may have changed its message."""
        if isinstance(attempt, EventAttempt):
            return EventAttempt(attempt.message)
        again = self._env.dialect.read_again(attempt.frame, attempt.message.version)
        again.marks, again.position = attempt.marks & (AWAITED | REDELIVERED), attempt.position
        return again

    def _log_rerun(self, attempt: Attempt, error: BaseException, *, first: bool) -> None:
        if first and attempt.marks & RETRIES:
            log_failure(self._env.log, "handler failed, and will be tried again", error, **_about(attempt))
        else:
            self._env.warn("handler will be tried again", error=type(error).__name__, **_described(attempt))

    def _raise_if_cancelled(self, error: BaseException) -> None:
        """A cancelled handler leaves its message unhandled; one that met a cancelled task has failed."""
        if isinstance(error, SystemExit | KeyboardInterrupt | GeneratorExit):
            self.abandon()
            raise error
        if is_cancellation(error) or self._abandoned:
            self.abandon()
            raise asyncio.CancelledError from error


def _described(attempt: Attempt) -> dict[str, object]:
    if isinstance(attempt, EventAttempt):
        return {"handles": type(attempt.message).__name__}
    return {"msg_type": attempt.msg_type, "seq_num": attempt.seq_num}


def _about(attempt: Attempt) -> dict[str, object]:
    """With the frame, by which the log masks a value that an exception quotes alone."""
    return _described(attempt) | {"about": attempt.frame if isinstance(attempt, Received) else None}


def _is_reject(attempt: Attempt) -> bool:
    return isinstance(attempt, Received) and attempt.msg_type in REJECT_TYPES


def _is_report(attempt: Attempt) -> bool:
    return isinstance(attempt, Received) and not is_perishable(attempt.msg_type)


def _uncancel() -> None:
    """Before Python 3.13, a TaskGroup that fails leaves its task marked as being cancelled."""
    task = asyncio.current_task()
    while task is not None and task.cancelling():
        task.uncancel()
