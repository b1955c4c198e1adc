"""What a handler's exception means. A TaskGroup wraps its tasks' errors, which mean the same inside it."""

import asyncio
from dataclasses import dataclass
from typing import Any, Protocol

from fixengine.codec import FieldMissing, Message
from fixengine.dispatch.attempt import RETRIES, UNREPEATABLE, Attempt
from fixengine.errors import BusinessReject, FixError, NotLoggedOn, OutboxFull
from fixengine.events import StoreFailed
from fixengine.store.errors import Damaged, NotRunning, StoreError, VoidPosition


class NotForwarded(BusinessReject):
    """Its reject is posted, since the peer must hear of it even after a reset."""


class OwnOmission(FieldMissing):
    """The field is absent from a message of ours."""


class PutAside(FixError):
    """Raised to have a message set aside, with this text as the reason."""


@dataclass(frozen=True, slots=True, eq=False)
class Failure:
    session: Any
    culprit: str
    """The name of a hook, or else "handler", which includes its middleware."""
    error: BaseException
    attempt: Attempt | None
    """The first one at the message or event that was being handled."""


class Observer(Protocol):
    """Hears what the engine would only log. It is how a test learns of a failed assert in a handler."""

    def failed(self, failure: Failure) -> None: ...

    def recovered(self, attempt: Attempt) -> None:
        """A handler that had failed was run again, and did not."""

    def request_rejected(self, reject: Message) -> None:
        """RequestRejected is being raised to the application."""


def is_peers_omission(error: BaseException) -> bool:
    """A name that no dictionary has is the application's own mistake."""
    return isinstance(error, FieldMissing) and error.tag is not None and not isinstance(error, OwnOmission)


def unwrapped(error: BaseException) -> BaseException:
    """The first BusinessReject of a group that holds nothing else. Any other error as it is."""
    causes = _causes(error)
    return causes[0] if all(isinstance(cause, BusinessReject) for cause in causes) else error


def is_cancellation(error: BaseException) -> bool:
    """Whether the running task was cancelled, and did not just await something that was."""
    task = asyncio.current_task()
    return isinstance(error, asyncio.CancelledError) and task is not None and task.cancelling() > 0


def is_rerun(attempt: Attempt, error: BaseException) -> bool:
    if attempt.marks & UNREPEATABLE or isinstance(error, BusinessReject):
        return False
    # Once the store is back, it is too late to hear that it has failed.
    outage = any(map(_is_outage, _causes(error))) and not isinstance(attempt.message, StoreFailed)
    return outage or bool(attempt.marks & RETRIES)


def needs_logon(error: BaseException) -> bool:
    return any(isinstance(cause, NotLoggedOn | OutboxFull) for cause in _causes(error))


def _is_outage(error: BaseException) -> bool:
    return isinstance(error, StoreError) and not isinstance(error, Damaged | NotRunning | VoidPosition)


def _causes(error: BaseException) -> list[BaseException]:
    if isinstance(error, BaseExceptionGroup):
        return [cause for inner in error.exceptions for cause in _causes(inner)]
    return [error]
