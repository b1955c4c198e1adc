"""Sends the engine's rejects, and reports those of both sides."""

from fixengine.codec import Message, Received
from fixengine.dispatch.attempt import REJECTED
from fixengine.dispatch.failures import NotForwarded, is_peers_omission
from fixengine.errors import BusinessReject
from fixengine.events import RejectReceived, RejectSent
from fixengine.protocol import Inbox, Refusal
from fixengine.protocol.inbox import REPORTED
from fixengine.protocol.rejects import (
    REJECT_TYPES,
    business_reject,
    drop_ref_seq_num,
    loggable,
    session_reject,
)
from fixengine.session.calls import Calls
from fixengine.session.environment import Environment
from fixengine.session.relay import Relay


class Rejects:
    def __init__(self, env: Environment, inbox: Inbox, calls: Calls, relay: Relay) -> None:
        self._env, self._inbox, self._calls, self._relay = env, inbox, calls, relay

    def note_received(self, reject: Received) -> None:
        if not reject.marks & REPORTED:
            self.report(reject.message)
        if reject.fault is not None:
            self._env.warn("the reject is invalid", seq_num=reject.seq_num, fault=str(reject.fault))

    def report(self, reject: Message) -> None:
        env = self._env
        env.stats.rejects_in += 1
        env.warn("reject received", ref_seq_num=reject.get(45), text=loggable(env.settings, reject))
        self._inbox.add_next(RejectReceived(reject))

    def refuse(self, refusal: Refusal) -> None:
        """For a message that the session layer turned down."""
        received = refusal.received
        if received.msg_type in REJECT_TYPES:
            self.note_received(received)
        self._send(received, session_reject(self._env.settings, received.message, refusal.fault))

    def answer(self, received: Received, error: BaseException) -> None:
        """For a message whose handler raised."""
        if isinstance(error, BusinessReject):
            reason, text = error.reason, str(error.text or "")
        else:
            reason, text = (5, str(error)) if is_peers_omission(error) else (4, "Application not available")
        reject = business_reject(self._env.settings, received.message, reason, text)
        if self._inbox.outdated and not drop_ref_seq_num(reject):
            self._env.warn(
                "reject not sent", reason="the numbers have started again", seq_num=received.seq_num
            )
            return
        routed = isinstance(error, NotForwarded) or self._env.handlers.is_routed(received.message)
        self._send(received, reject, posted=routed)

    def _send(self, received: Received, reject: Message, *, posted: bool = False) -> None:
        env = self._env
        text = loggable(env.settings, reject)
        if received.msg_type in REJECT_TYPES:
            # A reject is never answered with a reject, or two engines could trade them for ever.
            env.warn(
                "reject received and not answered", seq_num=received.seq_num, text=text, about=received.frame
            )
            return
        received.marks |= REJECTED
        reject = env.before_send.apply_to_own(reject)
        self._inbox.add_next(RejectSent(received.message, reject))
        draft = (
            self._relay.draft_reject(reject) if posted else env.dialect.encoder.draft(reject, trusted=True)
        )
        self._calls.reject(draft, posted=posted)
        env.stats.rejects_out += 1
        env.warn(
            "reject sent",
            msg_type=received.msg_type,
            seq_num=received.seq_num,
            text=text,
            about=received.frame,
        )
