"""Our outstanding ResendRequest: when to make it, when to repeat it, and when to give up.

Peers ignore a request that arrives above a gap of their own, and some answer only its first part. So one
that brings no progress is made three times within `resend_timeout`. It is repeated sooner, once, when there
is a sign that no more will come. Not at once: most peers do answer, and some refuse overlapping requests.
"""

from math import inf

from fixengine.settings import SessionSettings

_ATTEMPTS = 3
_WAIT_IN_DOUBT = 1.0


class ResendRequest:
    def __init__(self, settings: SessionSettings) -> None:
        self.deadline = inf
        self.through = 0
        """The last number that was asked for, or 0 if a request is to be made."""
        self.seq_num = 0
        """The request's own MsgSeqNum."""
        self.answer: str | None = None
        """What the peer has sent in place of the missing messages."""
        self._patience = settings.resend_timeout / _ATTEMPTS
        self._next_in = 0
        self._attempts_left = _ATTEMPTS
        self._answer_began = self._in_doubt = self._doubt_spent = False
        self._damaged = False
        """Whether garbled input came during the recovery, which may have been part of the replay."""
        self._asked_twice = 0

    def made(self, next_in: int, through: int, seq_num: int, now: float) -> None:
        self.note_progress(next_in, now)
        self.through, self.seq_num, self._answer_began = through, seq_num, False
        self.deadline = now + self._patience

    def note_progress(self, next_in: int, now: float) -> None:
        if next_in != self._next_in:
            self._next_in, self._attempts_left, self.answer = next_in, _ATTEMPTS, None
            self._answer_began, self._in_doubt, self._doubt_spent = True, False, False
            self.deadline = now + self._patience

    def note_live_message(self, next_in: int, now: float) -> None:
        """A new message after part of the replay suggests that the peer holds its answer complete."""
        self.note_progress(next_in, now)
        if self._answer_began:
            self._doubt(now)

    def note_peers_request(self, begin: int, end: int, now: float) -> None:
        """If the peer asks for our request, that came above its gap, and our gap fill will wipe it out."""
        if begin <= self.seq_num <= end:
            self._doubt(now)

    def note_answer(self, answer: str, *, is_reject: bool = False) -> None:
        if is_reject or self.answer is None:
            self.answer = answer

    def note_garbled(self) -> None:
        self._damaged = True

    def note_replayed(self, through: int, next_in: int) -> None:
        """The peer's replay has reached this number, and left us still expecting `next_in`."""
        # Once only: a message that is garbled in the peer's store would come back so for ever.
        if self._damaged and through >= self.through and next_in != self._asked_twice:
            self._damaged, self._asked_twice, self.through = False, next_in, 0

    def postpone(self, seconds: float) -> None:
        self.deadline += seconds

    def cancel(self) -> None:
        self.through = 0

    def repeat(self) -> bool:
        """At the deadline: have it made again. False if it is time to give up."""
        self._attempts_left -= not self._in_doubt
        self._in_doubt = False
        if self._attempts_left > 0:
            self.through = 0
        return self._attempts_left > 0

    def _doubt(self, now: float) -> None:
        if self.through and not self._doubt_spent:
            self._in_doubt = self._doubt_spent = True
            self.deadline = min(self.deadline, now + _WAIT_IN_DOUBT)
