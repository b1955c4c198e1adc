"""Finds the name that a misspelt one was meant to be. Case never counts."""

from collections.abc import Iterable

_LONGEST = 100
"""Comparing takes time that grows with the square of the length."""


def did_you_mean(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """The end of a sentence that offers the nearest known word, or "" if none is near."""
    return offer(nearest(word, known, cutoff))


def offer(name: str | None) -> str:
    return f"; did you mean {name}?" if name else ""


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    from difflib import get_close_matches

    spellings = {name.lower(): name for name in known}
    found = get_close_matches(word[:_LONGEST].lower(), spellings, n=1, cutoff=cutoff)
    return spellings[found[0]] if found else None


def one_slip_from(word: str, known: Iterable[str]) -> str | None:
    """The first name that differs only in case and underscores, or else by one slip of the finger."""
    wanted = _plain(word[:_LONGEST])
    near = [name for name in known if _is_slip(wanted, _plain(name))]
    return min(near, key=lambda name: _plain(name) != wanted, default=None)


def _plain(name: str) -> str:
    return name.replace("_", "").lower()


def _is_slip(one: str, other: str) -> bool:
    """Whether at most one letter is missing, added, replaced, or swapped with the next."""
    if abs(len(one) - len(other)) > 1:
        return False
    while one and one[:1] == other[:1]:
        one, other = one[1:], other[1:]
    return one[1:] in (other, other[1:]) or one == other[1:] or one == other[1::-1] + other[2:]
