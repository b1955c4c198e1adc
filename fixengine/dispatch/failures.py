"""What a handler's exception means. A TaskGroup wraps its tasks' errors, which mean the same inside it."""

import asyncio

from fixengine.dispatch.attempt import RETRIES, UNREPEATABLE, Attempt
from fixengine.errors import BusinessReject, FixError, NotLoggedOn, OutboxFull
from fixengine.events import StoreFailed
from fixengine.store.errors import Damaged, NotRunning, StoreError, VoidPosition


class NotForwarded(BusinessReject):
    """Its reject is posted, since the peer must hear of it even after a reset."""


class PutAside(FixError):
    """Raised to have a message set aside, with this text as the reason."""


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
