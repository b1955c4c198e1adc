"""Connection hours and reset times. Nothing here reads a clock.

- Each boundary is a wall-clock time in its own zone, resolved to an instant day by day.
- A time that a clock change repeats happens once, the first time round. One that it skips happens at the
  jump. So every boundary happens exactly once on each of its days, and boundaries never swap places.
- A window runs from a start, inclusive, to the first end after it, exclusive.
"""

import re
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from typing import NamedTuple, Self

from fixengine._spelling import did_you_mean

_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_EVERY_DAY = frozenset(range(7))
_BOUNDARY = re.compile(r"([A-Za-z, -]*)([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))?(?: (\S+))?")
_TO = re.compile(r" to |(?<=:[0-9]{2}) ?- ?", re.IGNORECASE)


class _Occurrence(NamedTuple):
    instant: float
    rank: float
    """Keeps the wall-clock order of times that a clock change has moved to one instant."""


@dataclass(frozen=True, slots=True)
class Recurring:
    """A time of day on some days of the week (Monday is 0), in a named zone or "local"."""

    at: time
    days: frozenset[int] = _EVERY_DAY
    zone: str = "UTC"

    @classmethod
    def parse(cls, text: object, zone: str = "UTC") -> Self:
        """Read "[days] HH:MM[:SS] [zone]", such as "17:00" or "Sun 17:00 America/New_York"."""
        if isinstance(text, cls):
            return text
        match = _BOUNDARY.fullmatch(" ".join(str(text).split()))
        if match is None:
            raise ValueError(f'"{text}" should be a time such as "17:00" or "Sun 17:00 America/New_York"')
        days, hour, minute, second, own_zone = match.groups()
        try:
            at = time(int(hour), int(minute), int(second or 0))
        except ValueError:
            raise ValueError(f'"{text}" is not a time from 00:00 to 23:59:59') from None
        zone_named(own_zone or zone)
        return cls(at, parse_days(days) if days.strip() else _EVERY_DAY, own_zone or zone)

    def last(self, now: datetime) -> datetime:
        """The latest occurrence at or before `now`, in UTC."""
        return datetime.fromtimestamp(self._last(now).instant, UTC)

    def next(self, now: datetime) -> datetime:
        """The first occurrence after `now`, in UTC."""
        seconds = _seconds(now)
        return datetime.fromtimestamp(self._after(_Occurrence(seconds, seconds)).instant, UTC)

    def _last(self, now: datetime) -> _Occurrence:
        seconds = _seconds(now)
        return next(found for found in self._walk(seconds, -1) if found.instant <= seconds)

    def _after(self, moment: _Occurrence) -> _Occurrence:
        return next(found for found in self._walk(moment.instant, 1) if found > moment)

    def _walk(self, seconds: float, step: int) -> Iterator[_Occurrence]:
        zone = zone_named(self.zone)
        # A clock change can push an occurrence over midnight, so begin a day early.
        today = datetime.fromtimestamp(seconds, zone).date()
        for offset in range(-1, 16):
            day = today + timedelta(offset * step)
            if day.weekday() in self.days:
                yield _resolve(day, self.at, zone)

    def __str__(self) -> str:
        at = self.at.isoformat("seconds" if self.at.second else "minutes")
        return f"{_write_days(self.days)} {at} {self.zone}".lstrip()


class ResetTime(Recurring):
    """When sequence numbers go back to 1: "00:00", or "Sun 17:00 America/New_York"."""

    __slots__ = ()


@dataclass(frozen=True, slots=True)
class Hours:
    """When a session may be connected: "Mon-Fri 08:00 to 17:00 Europe/London"."""

    start: Recurring
    end: Recurring

    @classmethod
    def parse(cls, text: object) -> "Hours":
        """Read "START to END". A zone that is named once holds for both."""
        if isinstance(text, Hours):
            return text
        parts = _TO.split(" ".join(str(text).split()))
        if len(parts) != 2:
            raise ValueError(f'"{text}" should be like "Mon-Fri 08:00 to 17:00 Europe/London"')
        end = Recurring.parse(parts[1], Recurring.parse(parts[0]).zone)
        start = Recurring.parse(parts[0], end.zone)
        if start.days == _EVERY_DAY != end.days:
            raise ValueError(f'"{text}" names a day for the end, so it needs one for the start')
        if start == end:
            raise ValueError(f'"{text}" never closes; leave hours out to be always on')
        return cls(start, end)

    def is_open(self, now: datetime) -> bool:
        """Whether `now` lies in a window."""
        return now < self._closing(now)

    def next_change(self, now: datetime) -> datetime:
        """The first instant after `now` at which `is_open` has the other answer, in UTC."""
        was_open = self.is_open(now)
        # Windows can touch, or be emptied by a clock change. The bound is for two zones that always agree.
        for _ in range(400):
            now = self._closing(now) if was_open else self.start.next(now)
            if self.is_open(now) != was_open:
                break
        return now

    def _closing(self, now: datetime) -> datetime:
        return datetime.fromtimestamp(self.end._after(self.start._last(now)).instant, UTC)

    def __str__(self) -> str:
        start = replace(self.start, zone="") if self.start.zone == self.end.zone else self.start
        return f"{str(start).rstrip()} to {self.end}"


def parse_days(text: str) -> frozenset[int]:
    """Read "Sun", "Mon-Fri" or "Mon,Wed-Fri". Two letters of a name are enough."""
    days: set[int] = set()
    for part in text.split(","):
        first, dash, last = part.partition("-")
        begin, end = _day(first), _day(last if dash else first)
        days.update((begin + offset) % 7 for offset in range((end - begin) % 7 + 1))
    return frozenset(days)


def _day(name: str) -> int:
    name = name.strip()
    for number, day in enumerate(_DAYS):
        if len(name) >= 2 and day.startswith(name.capitalize()):
            return number
    raise ValueError(f'"{name}" is not a day of the week in English')


def _write_days(days: frozenset[int]) -> str:
    if days == _EVERY_DAY:
        return ""
    runs = []
    for first in sorted(day for day in days if (day - 1) % 7 not in days):
        last = first
        while (last + 1) % 7 in days:
            last = (last + 1) % 7
        runs.append(_DAYS[first][:3] + (f"-{_DAYS[last][:3]}" if last != first else ""))
    return ",".join(runs)


def zone_named(name: str) -> tzinfo | None:
    """None is the machine's own. Raises ValueError."""
    if name in ("UTC", "local"):
        return UTC if name == "UTC" else None
    if offset := re.fullmatch(r"UTC([+-])([01][0-9]):([0-5][0-9])", name):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3]))
        return timezone(size if offset[1] == "+" else -size)
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        hint = did_you_mean(name, zoneinfo.available_timezones())
        raise ValueError(f'unknown time zone "{name}"{hint}') from None


def _seconds(now: datetime) -> float:
    if now.utcoffset() is None:
        raise ValueError("a schedule needs an aware datetime")
    return now.timestamp()


def _resolve(day: date, at: time, zone: tzinfo | None) -> _Occurrence:
    wall = datetime.combine(day, at)
    early, late = sorted(int(wall.replace(tzinfo=zone, fold=fold).timestamp()) for fold in (0, 1))

    def reached(second: int) -> bool:
        return datetime.fromtimestamp(second, zone).replace(tzinfo=None) >= wall

    if reached(early):
        return _Occurrence(early, early)
    return _Occurrence(early + bisect_left(range(early, late), True, key=reached), early)
