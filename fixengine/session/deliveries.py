"""Decides what becomes of each application message: handled, rejected, kept as failed, or set aside."""

from collections.abc import Awaitable

from fixengine.codec import Received
from fixengine.dispatch.attempt import ACTED, REDELIVERED
from fixengine.dispatch.failures import NotForwarded, PutAside
from fixengine.errors import BusinessReject
from fixengine.protocol import Ledger, Recovered
from fixengine.protocol.arrivals import lost_a_secret
from fixengine.protocol.deaths import MAX_DEATHS
from fixengine.protocol.rejects import REJECT_TYPES
from fixengine.protocol.reports import is_perishable
from fixengine.session.announcer import Announcer
from fixengine.session.calls import Calls
from fixengine.session.environment import Environment
from fixengine.session.rejects import Rejects


class Deliveries:
    __slots__ = ("_announcer", "_calls", "_deaths", "_env", "_handlers", "_ledger", "_rejects")

    def __init__(
        self, env: Environment, ledger: Ledger, calls: Calls, rejects: Rejects, announcer: Announcer
    ) -> None:
        self._env, self._ledger, self._calls = env, ledger, calls
        self._rejects, self._announcer = rejects, announcer
        self._handlers, self._deaths = env.handlers, ledger.deaths

    def deliver(self, received: Received) -> Awaitable[object]:
        """Not a coroutine of its own, which every message would pay for."""
        msg_type, counted_as = received.msg_type, 0
        if self._deaths.recovering:
            if not received.poss_dup:
                self._deaths.end_recovery()
            elif received.seq_num == self._deaths.sent_for:
                return self._set_aside(received, "its handler had sent, and its middleware was cut short")
            elif not self._handlers.needs_application(received.message):
                pass
            elif self._deaths.count(counted_as := received.seq_num or 0) >= MAX_DEATHS:
                self._deaths.end_attempt()
                return self._set_aside(received, f"the process died {MAX_DEATHS} times in its handler")
        if msg_type in REJECT_TYPES:
            self._rejects.note_received(received)
            # Handlers get only valid messages, and none gets a Reject(3).
            msg_type = msg_type if received.fault is None else "3"
        handler = self._handlers.chosen.get(msg_type) or self._handlers.choose(msg_type)
        return self._calls.run(handler, received, self._refuse, counted_as)

    def deliver_recovered(self, recovered: Recovered) -> Awaitable[object]:
        if reason := self._objection(recovered):
            return self._set_aside(recovered.received, reason)
        return self.deliver(recovered.received)

    async def redeliver(self, received: Received) -> None:
        """At the application's wish. The peer has had its answer, or was never to get one."""
        received.marks |= REDELIVERED
        if await self._calls.run(self._handlers.choose(received.msg_type), received, self._keep_as_failed):
            self._ledger.mark_failed(received.position, None)

    async def _set_aside(self, received: Received, reason: str) -> None:
        if received.seq_num == self._deaths.sent_for:
            self._deaths.end_attempt()
            self._deaths.forget_sent()
        self._announcer.set_aside(received, reason)

    def _refuse(self, received: Received, error: BaseException) -> None:
        if isinstance(error, PutAside):
            self._announcer.set_aside_one_of_many(received, str(error))
            return
        if self._may_be_for_an_origin(received, error):
            self._calls.log_failure(received, error)
            reason = f"it was not passed on, since {type(error).__name__} was raised in its middleware"
            self._announcer.set_aside_one_of_many(received, reason)
            return
        if not isinstance(error, BusinessReject):
            self._keep_as_failed(received, error)
            if received.marks & ACTED:
                # What it sent may be live, so the peer must not be told that its message came to nothing.
                return
        self._rejects.answer(received, error)

    def _may_be_for_an_origin(self, received: Received, error: BaseException) -> bool:
        """A reject gets no answer. If it is about a routed order, its origin would think that order live."""
        is_reject = received.msg_type in REJECT_TYPES
        return is_reject and self._handlers.routes_through_middleware and not isinstance(error, NotForwarded)

    def _keep_as_failed(self, received: Received, error: BaseException) -> None:
        self._calls.log_failure(received, error)
        # Not the error's text, which may quote a secret.
        self._ledger.mark_failed(received.position, f"its handler raised {type(error).__name__}")

    def _objection(self, recovered: Recovered) -> str | None:
        """Why a message that the peer will not send again must not be handled."""
        received, max_latency = recovered.received, self._env.settings.max_latency
        if received.fault is not None and received.msg_type not in REJECT_TYPES:
            return f"the session's dictionaries no longer allow it: {received.fault}"
        if lost_a_secret(received):
            return "it held a password, which the journal does not keep"
        if not is_perishable(received.msg_type):
            return None
        if recovered.withdrawn:
            return "the peer passed over it, and so has withdrawn it"
        if max_latency and self._env.clock.wall_ns() - received.arrived > max_latency * 1e9:
            return f"it was left unhandled for more than max_latency, {max_latency:g} s"
        return None
