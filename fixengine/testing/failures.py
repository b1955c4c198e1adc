"""Makes a handler's failure the test's. The engine would only log it, and reject the message."""

import asyncio
import re
import traceback
from collections.abc import Iterable
from typing import TypeVar
from weakref import WeakSet

from fixengine.codec import Message, Received
from fixengine.dispatch.attempt import REJECTED, Attempt
from fixengine.dispatch.failures import Failure
from fixengine.dispatch.handlers import Handlers, Registration
from fixengine.engine.engine import Engine
from fixengine.errors import NotLoggedOn
from fixengine.events import RejectReceived, RejectSent
from fixengine.system.waiting import Signal

_Error = TypeVar("_Error", bound=BaseException)
_REFUSING_HOOKS = ("authenticate", "before_resend", "prepare_logon")
"""An exception in one of these has a documented effect, and no reject by which a test could expect it."""
_TEST_MODULE = re.compile(r"(^|\.)(tests?|conftest|test_\w*|\w*_test)(\.|$)")
_watches: "WeakSet[Watch]" = WeakSet()


class Watch:
    """The failures of one engine that its test has not expected."""

    def __init__(self, handlers: Handlers) -> None:
        self.failures: list[Failure] = []
        self.rejected: list[Failure] = []
        """Those whose reject the test has taken. It may still ask for the exception."""
        self.expected: list[Failure] = []
        self.changed = Signal()
        self.other_side: Handlers | None = None
        """The handlers of the engine at the other end, which gets our rejects."""
        self._handlers = handlers
        self._ending = False

    @classmethod
    def of(cls, handlers: Handlers) -> "Watch":
        """It sees the failures from the first call on."""
        watch = next((each for each in handlers.observers if isinstance(each, cls)), None)
        if watch is None:
            handlers.add_observer(watch := cls(handlers))
            _watches.add(watch)
        return watch

    def failed(self, failure: Failure) -> None:
        if failure.culprit in _REFUSING_HOOKS and not _is_assert(failure):
            return
        if self._ending and isinstance(failure.error, NotLoggedOn):
            return
        if not any(_is_repeat(failure, earlier) for earlier in (*self.failures, *self.expected)):
            self.failures.append(failure)
            self.changed.notify()

    def recovered(self, attempt: Attempt) -> None:
        self.failures[:] = [
            each
            for each in self.failures
            if each.attempt is not attempt or each.culprit != "handler" or _is_assert(each)
        ]

    def request_rejected(self, reject: Message) -> None:
        note_reject(reject)

    def note_ending(self) -> None:
        """The test is over, and its sessions are about to go off line under any handler still at work."""
        self._ending = True

    def take_unexpected(self, *, silent_too: bool) -> list[Failure]:
        """A silent failure causes no reject, by which a test could have expected it."""
        taken = [each for each in self.failures if silent_too or _is_assert(each) or _is_rejected(each)]
        self.failures[:] = [each for each in self.failures if each not in taken]
        return [each for each in taken if _is_assert(each) or not self._test_hears_of(each)]

    def _test_hears_of(self, failure: Failure) -> bool:
        """Whether its reject goes to a handler of the test's own. Those of the application do not count."""
        if not _is_rejected(failure):
            return False
        scopes, other = failure.session._endpoint.scopes, self.other_side
        found = [self._handlers.for_event(scopes, RejectSent)]
        if other is not None:
            found.append(other.for_event(scopes, RejectReceived))
            version = failure.session.settings.version
            found.append(other.for_message(scopes, "j", version, extension_packs=False))
        return any(map(_is_test_code, found))


def report(watches: Iterable[Watch], own_error: BaseException | None, *, silent_too: bool = True) -> None:
    """Raise the first unexpected failure. The others, or all if the test has failed itself, become notes."""
    __tracebackhide__ = True
    silent_too = silent_too or own_error is not None
    failures = [failure for watch in watches for failure in watch.take_unexpected(silent_too=silent_too)]
    if not failures:
        return
    if (error := own_error) is None:
        first = failures.pop(0)
        error = first.error if isinstance(first.error, Exception) else _as_exception(first.error)
        error.add_note(
            f"Raised in {_place(first)}. If that is intended, use fixengine.testing.expect_failure."
        )
    for failure in failures:
        lines = "".join(traceback.format_exception(failure.error)).rstrip()
        error.add_note(f"\nMeanwhile, in {_place(failure)}:\n{lines}")
    if own_error is None:
        raise error


def note_reject(reject: Message) -> None:
    """The test has been given this reject, and so has expected the failure that caused it."""
    for watch in _watches:
        if cause := next((each for each in watch.failures if _is_answered_by(each, reject)), None):
            watch.failures.remove(cause)
            watch.rejected.append(cause)


async def expect_failure(
    engine: Engine, kind: type[_Error], *, match: str | None = None, timeout: float = 10.0
) -> _Error:
    """The next exception from one of an engine's handlers, which then does not fail the test.

    It must be a `kind`, and the regular expression `match` must be found in its text.
    """
    __tracebackhide__ = True
    watch = Watch.of(engine._handlers)

    def fits(failure: Failure) -> bool:
        return isinstance(failure.error, kind) and bool(re.search(match or "", str(failure.error)))

    if not watch.failures and (failure := next(filter(fits, watch.rejected), None)):
        watch.rejected.remove(failure)
    elif await watch.changed.within(timeout, lambda: watch.failures):
        failure = watch.failures.pop(0)
    else:
        raise AssertionError(f"expected {kind.__name__}, but no handler failed within {timeout:g} s")
    if not (isinstance(error := failure.error, kind) and fits(failure)):
        wanted = kind.__name__ if match is None else f"{kind.__name__} matching {match!r}"
        raise AssertionError(f"expected {wanted}, but {_place(failure)} raised {error!r}") from error
    watch.expected.append(failure)
    return error


def _is_assert(failure: Failure) -> bool:
    """`pytest.fail` and a `pytest.raises` that is not met raise what is no Exception."""
    error = failure.error
    if isinstance(error, BaseExceptionGroup):
        return error.subgroup(AssertionError) is not None
    return isinstance(error, AssertionError) or not isinstance(error, Exception | asyncio.CancelledError)


def _is_rejected(failure: Failure) -> bool:
    return failure.attempt is not None and bool(failure.attempt.marks & REJECTED)


def _is_repeat(failure: Failure, earlier: Failure) -> bool:
    """A handler with `retry` fails again and again."""
    same_cause = failure.attempt is not None and failure.attempt is earlier.attempt
    return same_cause and type(failure.error) is type(earlier.error)


def _is_answered_by(failure: Failure, reject: Message) -> bool:
    if not isinstance(received := failure.attempt, Received):
        return False
    settings = failure.session.settings
    ids = (reject.header.get(49), reject.header.get(56)) == (settings.sender_comp_id, settings.target_comp_id)
    # After a reset a reject has no RefSeqNum.
    return ids and (
        reject[45] == str(received.seq_num) if 45 in reject else reject.get(372) == received.msg_type
    )


def _is_test_code(registration: Registration | None) -> bool:
    module = registration and getattr(registration.function, "__module__", None)
    return bool(module and _TEST_MODULE.search(module))


def _as_exception(error: BaseException) -> Exception:
    """A CancelledError must not pass for the test's own cancellation."""
    failure = AssertionError(f"{type(error).__name__}: {error}")
    failure.__cause__ = error
    return failure


def _place(failure: Failure) -> str:
    attempt, session = failure.attempt, f"on session {failure.session.name!r}"
    culprit = "the handler" if failure.culprit == "handler" else f"the {failure.culprit} hook"
    if isinstance(attempt, Received):
        return f"{culprit} for {attempt.message.name} {attempt.seq_num} {session}"
    return f"{culprit} for {type(attempt.message).__name__} {session}" if attempt else f"{culprit} {session}"
