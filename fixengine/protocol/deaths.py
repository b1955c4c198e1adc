"""Counts how often the process has died while one message or notice was in its handler, to end a crash loop.

Ordinarily a handler runs before anything about its message is stored. After an unclean start, and until the
recovery is over, each attempt is stored first, so that the next start knows whom to blame.
"""

from fixengine.protocol.marks import Mark, Sheet

MAX_DEATHS = 3


class Deaths:
    __slots__ = ("_blamed", "_unexplained", "recovering", "sheet")

    running = Mark[bool]()
    attempt = Mark[tuple[int, int] | None]()
    notice_attempts = Mark[int]()
    """Counted apart, since notices come between the attempts at a message."""
    sent_for = Mark[int]()
    """A message whose handler must not run again, by its MsgSeqNum. It outlasts a clean stop too."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, marks = sheet, sheet.marks
        self.running = True
        self.recovering = marks.running or bool(marks.sent_for)
        """Whether attempts must be stored first."""
        self._blamed = marks.attempt
        self._unexplained = marks.running and marks.attempt is None

    def count(self, seq_num: int) -> int:
        """How many deaths this message has seen. Ask before each attempt."""
        if self._unexplained:
            # Nothing was stored of the last death, and the first message that comes back was next in line.
            self._blamed, self._unexplained = (seq_num, 1), False
        return self._blamed[1] if self._blamed is not None and self._blamed[0] == seq_num else 0

    def begin_attempt(self, seq_num: int) -> None:
        self.attempt = seq_num, self.count(seq_num) + 1

    def survive_attempt(self) -> None:
        """The handler will run again, so only this attempt is taken off the count."""
        if self.attempt is not None:
            seq_num, deaths = self.attempt
            self.attempt = (seq_num, deaths - 1) if deaths > 1 else None

    def end_attempt(self) -> None:
        """The message is dealt with, one way or another, and the process lives."""
        self.attempt = self._blamed = None

    def end_recovery(self) -> None:
        self.end_attempt()
        self.forget_sent()
        self.recovering = False

    def note_sent(self, seq_num: int) -> None:
        self.sent_for = seq_num

    def forget_sent(self) -> None:
        self.sent_for = 0

    def begin_notice(self) -> None:
        self.notice_attempts += 1

    def end_notice(self) -> None:
        self.notice_attempts = 0

    def stop_cleanly(self) -> None:
        self.running, self.attempt, self.notice_attempts = False, None, 0
