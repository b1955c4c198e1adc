"""Tells a new Logon inside a session from a copy or an echo of the last exchange.

Each side must confirm a Logon that has ResetSeqNumFlag, and a confirmation looks like such a Logon. So one
too many on the line, if it were answered, would keep two engines resetting each other for ever.
"""

from math import inf

from fixengine.codec import Received

_MAX_RESETS_IN_A_ROW = 3


class RepeatedLogons:
    __slots__ = ("_frame", "_resets", "_seq_num", "_until", "_was_reset", "_window")

    def __init__(self, window: float) -> None:
        """`window`: for how many seconds after an exchange an echo of it may come."""
        self._window = window
        self._until = -inf
        self._frame = b""
        self._seq_num = self._resets = 0
        self._was_reset = False

    def note_exchange(self, theirs: Received, seq_num: int, now: float, *, reset: bool) -> None:
        """`seq_num` is the number that their Logon counts as."""
        self._seq_num, self._was_reset, self._until = seq_num, reset, now + self._window
        # With whole seconds, two Logons can be the same byte for byte and yet be two.
        self._frame = theirs.frame if "." in (theirs.message.header.get(52) or "") else b""

    def is_repeat(self, logon: Received, next_in: int, now: float) -> bool:
        if now > self._until:
            return False
        follows_at_once = logon.seq_num == self._seq_num == next_in - 1
        says_nothing_new = self._was_reset or logon.message.get(141) != "Y"
        return (follows_at_once and says_nothing_new) or logon.frame == self._frame

    def is_one_reset_too_many(self, now: float) -> bool:
        """For an echo that other messages disguise."""
        self._resets = self._resets + 1 if now <= self._until else 1
        return self._resets > _MAX_RESETS_IN_A_ROW

    def note_test_request(self) -> None:
        """A peer that means to reset sends one first."""
        self._resets = 0
