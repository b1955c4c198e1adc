"""What a seed decides before a run begins: the kind of weather, each side's settings, and its habits."""

from dataclasses import dataclass, replace

from fixengine import Settings
from tests.simulation.audit.frames import ORDER, REPORT

MAX_LATENCY = 5000
"""Longer than any delay on the line, so that only an engine that is down for long exceeds it."""
_VERSIONS = ("FIX.4.0", "FIX.4.1", "FIX.4.2", "FIX.4.3", "FIX.4.4", "FIX.4.4", "FIX.5.0SP2", "FIX.5.0SP2")
_ROLES = (
    {"sender_comp_id": "A", "target_comp_id": "B", "connect": "127.0.0.1:1"},
    {"sender_comp_id": "B", "target_comp_id": "A", "listen": "127.0.0.1:1"},
)
_RESETTING = (
    ({}, {}),
    ({}, {}),
    ({"reset_on_logon": True}, {}),
    ({"reset_on_logon": True}, {"reset_on_logon": True}),
    ({"reset_on_disconnect": True}, {"reset_on_disconnect": True}),
    ({"reset_on_logout": True}, {"reset_on_logout": True}),
)


@dataclass
class Side:
    settings: Settings
    slowness: float
    """This, `suspending`, `failures` and `withholding` are the chances that a call does so."""
    suspending: float
    failures: float
    withholding: float | None
    """None for no hook, and 1 for a peer that only gap-fills."""
    retried: tuple[str, ...]
    imposes_resets: bool
    """Its `prepare_logon` sets ResetSeqNumFlag, though the peer has not asked."""
    poisoned: bool
    """Some messages kill the process that handles them."""
    window: int
    """How many frames the peer may leave unread before the socket is full."""


class Plan:
    def __init__(self, random, focus):
        self._random, self._focus = random, focus
        self.faults, self.resets = random.choices(((True, False), (False, True), (True, True)), (9, 3, 8))[0]
        if focus.faults is not None:
            self.faults, self.resets = focus.faults, focus.resets
        self.small_pages = random.random() < 0.5
        # FIX 4.0 has no ResetSeqNumFlag.
        self._version = random.choice(_VERSIONS[self.resets :])
        common = {"version": self._version, "heartbeat": random.choice((2, 30)), "max_latency": MAX_LATENCY}
        resetting = (
            random.choice(_RESETTING) if self.faults and self.resets and not focus.session else ({}, {})
        )
        self.sides = [self._side(common | role | own) for role, own in zip(_ROLES, resetting, strict=True)]

    def _side(self, session):
        choice, version = self._random.choice, self._version
        may_impose = self.faults and self.resets and "listen" in session
        session |= {
            "next_expected_msg_seq_num": version >= "FIX.4.4" and choice((True, True, False)),
            "last_msg_seq_num_processed": version >= "FIX.4.2" and choice((True, False)),
            "resend_chunk_size": choice((0, 0, 1, 3)),
            "max_gap_queue_size": choice((1, 800, 2**20)) if self.faults else 2**20,
            "max_queue_size": choice((1500, 2**20, 2**20)),
            "max_write_buffer_size": choice((200, 2**20)),
            "rate_limit": choice((None, None, None, 20)),
            "queue_offline": choice((True, True, False)),
            "store_messages": self._random.random() < 0.88,
            "resend_limit": choice((0, 0, 0, 0, 0, 2)),
            "reconnect_interval": 0.05,
            "reconnect_max_interval": 1,
        }
        side = Side(
            # The url is never opened: the engine is given the node's store.
            Settings(store="memory:", sessions={"peer": session | self._focus.session}),
            slowness=choice((0, 0.5, 1)),
            suspending=choice((0, 0.3, 0.9)),
            failures=choice((0, 0.15)),
            withholding=choice((None, None, None, 0, 0.3, 1)),
            retried=choice(((), (REPORT,), (ORDER, REPORT))),
            imposes_resets=may_impose and self._random.random() < 0.15,
            poisoned=self.faults and self._random.random() < 0.1,
            window=choice((1, 4, 10_000, 10_000)),
        )
        return replace(side, **self._focus.habits)
