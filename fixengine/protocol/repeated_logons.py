"""Tells a new Logon inside a session from a copy or an echo of the last exchange.

Each side must confirm a Logon that has ResetSeqNumFlag, and a confirmation looks like such a Logon. So one
too many on the line, if it were answered, would keep two engines resetting each other for ever.
"""

from collections.abc import Callable
from math import inf

from fixengine.codec import Received
from fixengine.protocol.fields import asks_reset
from fixengine.protocol.reset_check import TEST_REQ_ID_PREFIX

_ECHO_SECONDS = 1.0
_MAX_UNANNOUNCED_RESETS = 3
_MAX_RESETS = 20


class RepeatedLogons:
    __slots__ = (
        "_echo_until", "_frame", "_resets", "_seq_num", "_unannounced", "_until", "_warn", "_was_reset",
        "_window",
    )  # fmt: skip

    def __init__(self, window: float, warn: Callable[[str, str], None]) -> None:
        """`window`: the most seconds that the peer may take to answer a Logon."""
        self._window, self._warn = window, warn
        self._until = self._echo_until = -inf
        self._frame = b""
        self._seq_num = self._resets = self._unannounced = 0
        self._was_reset = False

    def note_exchange(self, theirs: Received, seq_num: int, now: float, *, flagged: bool) -> None:
        """`seq_num` is what their Logon counts as. `flagged`: ours had ResetSeqNumFlag."""
        asked = asks_reset(theirs.message)
        self._seq_num, self._was_reset, self._frame = seq_num, flagged or asked, theirs.frame
        self._until = now + self._window
        # A peer that did not ask for our flag may still have to confirm it.
        self._echo_until = self._until if flagged and not asked else now + _ECHO_SECONDS

    def is_repeat(self, logon: Received, next_in: int, now: float) -> bool:
        follows_at_once = logon.seq_num == self._seq_num == next_in - 1 and now <= self._echo_until
        says_nothing_new = self._was_reset or not asks_reset(logon.message)
        if repeat := (follows_at_once and says_nothing_new) or logon.frame == self._frame:
            self._warn("Logon ignored", f"it repeats the peer's Logon number {self._seq_num}")
        return repeat

    def is_one_reset_too_many(self, now: float) -> bool:
        """If the peer sends other messages between its Logons, an echo can only be told by counting."""
        if now > self._until:
            self._resets = self._unannounced = 0
        self._resets += 1
        self._unannounced += 1
        return self._unannounced > _MAX_UNANNOUNCED_RESETS or self._resets > _MAX_RESETS

    def note_test_request(self, test_req_id: str) -> None:
        """A peer that means to reset sends one first. One of our own kind says so in it."""
        self._unannounced = 0
        if test_req_id.startswith(TEST_REQ_ID_PREFIX):
            self._resets = 0
        # With whole seconds, its Logon can be the same as the last byte for byte.
        self._frame = b""
