"""Sets of sequence numbers, as ranges that are in order and do not touch."""

from typing import TypeAlias

Ranges: TypeAlias = tuple[range, ...]


def including(ranges: Ranges, new: range) -> Ranges:
    if not new:
        return ranges
    touched = [new, *(old for old in ranges if old.stop >= new.start and old.start <= new.stop)]
    merged = range(min(each.start for each in touched), max(each.stop for each in touched))
    before, after = (r for r in ranges if r.stop < new.start), (r for r in ranges if r.start > new.stop)
    return (*before, merged, *after)


def excluding(ranges: Ranges, gone: range) -> Ranges:
    if not gone:
        return ranges
    halves = [
        (range(r.start, min(r.stop, gone.start)), range(max(r.start, gone.stop), r.stop)) for r in ranges
    ]
    return tuple(half for pair in halves for half in pair if half)


def contains(ranges: Ranges, number: int) -> bool:
    return any(number in each for each in ranges)


def first_from(ranges: Ranges, number: int) -> range | None:
    """The first stretch of numbers that are not below `number`."""
    return next((range(max(each.start, number), each.stop) for each in ranges if each.stop > number), None)
