"""Keeps the last eighth of an outbox for all senders, so that one cannot fill it and lock the others out."""

from collections import Counter

_PARTS = 128
_RESERVED_PARTS = 16
"""Of which a sender may take one."""


class Reserve:
    def __init__(self, limit: int) -> None:
        self._part = limit // _PARTS
        self._begins = limit - _RESERVED_PARTS * self._part
        self._taken: Counter[str] = Counter()

    def take(self, sender: str, size: int, waiting: int) -> bool:
        """Whether a sender may add `size` bytes to the `waiting` ones."""
        if waiting < self._begins:
            self._taken.clear()
        elif self._taken[sender] >= self._part:
            return False
        if waiting + size > self._begins:
            self._taken[sender] += size
        return True
