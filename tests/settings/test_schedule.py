import time
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from fixengine.settings import Hours, ResetTime
from tests.settings.support import fault, session


def utc(text: str) -> datetime:
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def changes(text: str, start: str, count: int) -> list[str]:
    hours, now, found = Hours.parse(text), utc(start), []
    for _ in range(count):
        now = hours.next_change(now)
        found.append(f"{'open' if hours.is_open(now) else 'shut'} {now:%a %d %H:%M}")
    return found


@pytest.mark.parametrize(
    ("text", "start", "expected"),
    [
        ("08:00-17:00", "2027-01-04 08:00", ["shut Mon 04 17:00", "open Tue 05 08:00"]),
        ("21:04 to 21:00", "2027-01-04 00:00", ["shut Mon 04 21:00", "open Mon 04 21:04"]),
        (
            "Mon-Fri 22:00 to 06:00",
            "2027-01-08 12:00",
            ["open Fri 08 22:00", "shut Sat 09 06:00", "open Mon 11 22:00"],
        ),
        ("Mon-Fri 17:00 to 17:00", "2027-01-04 18:00", ["shut Sat 09 17:00", "open Mon 11 17:00"]),
        (
            "Sun 17:05 to Fri 17:00 America/New_York",
            "2027-03-10 00:00",
            ["shut Fri 12 22:00", "open Sun 14 21:05"],
        ),
        ("Sun 18:00 to Sun 17:00", "2027-01-04 00:00", ["shut Sun 10 17:00", "open Sun 10 18:00"]),
        # 02:00 to 03:00 does not exist in New York on 14 March 2027.
        ("02:30 to 04:00 America/New_York", "2027-03-14 00:00", ["open Sun 14 07:00", "shut Sun 14 08:00"]),
        ("02:30 to 03:00 America/New_York", "2027-03-14 00:00", ["open Mon 15 06:30", "shut Mon 15 07:00"]),
        ("03:00 to 02:30 America/New_York", "2027-03-14 00:00", ["shut Mon 15 06:30", "open Mon 15 07:00"]),
        # 01:00 to 02:00 happens twice on 7 November 2027.
        (
            "01:15 to 01:45 America/New_York",
            "2027-11-07 00:00",
            ["open Sun 07 05:15", "shut Sun 07 05:45", "open Mon 08 06:15"],
        ),
    ],
)
def test_windows(text, start, expected):
    assert changes(text, start, len(expected)) == expected


@pytest.mark.parametrize("start", ["2027-03-12", "2027-04-02", "2027-09-24", "2027-11-05"])
def test_two_zones_against_wall_clocks_over_each_clock_change(start):
    hours = Hours.parse("07:00 Pacific/Auckland to 17:00 America/Chicago")
    is_open, due = None, None
    for step in range(4 * 24 * 2):
        now = utc(start) + timedelta(minutes=30 * step)
        before = is_open
        if f"{now.astimezone(ZoneInfo('Pacific/Auckland')):%H:%M}" == "07:00":
            is_open = True
        if f"{now.astimezone(ZoneInfo('America/Chicago')):%H:%M}" == "17:00":
            is_open = False
        if before is not None:
            assert hours.is_open(now) == is_open
            assert (now == due) == (before != is_open)
        due = hours.next_change(now)
    assert is_open is not None


@pytest.mark.parametrize(
    "text",
    [
        "02:30 America/New_York",
        "01:30 America/New_York",
        "00:00 America/Santiago",
        "02:15 Australia/Lord_Howe",
    ],
)
def test_a_daily_reset_happens_once_on_every_day_of_a_year(text):
    reset = ResetTime.parse(text)
    resets = [reset.next(utc("2027-01-01"))]
    for _ in range(365):
        resets.append(reset.next(resets[-1]))
    for earlier, later in pairwise(resets):
        days = [moment.astimezone(ZoneInfo(reset.zone)).date() for moment in (earlier, later)]
        assert days[1] - days[0] == timedelta(1)
        assert reset.last(later) == later
        assert reset.last(later - timedelta(microseconds=1)) == earlier


def test_a_reset_that_fell_due_while_down_is_the_last_one():
    reset = ResetTime.parse("Sun 17:00 America/New_York")
    assert reset.last(utc("2027-03-17 12:00")) == utc("2027-03-14 21:00")
    assert reset.last(utc("2027-03-14 20:59")) == utc("2027-03-07 22:00")


def test_now_may_be_in_any_zone_even_in_a_fold():
    second_time = datetime(2027, 11, 7, 1, 30, fold=1, tzinfo=ZoneInfo("America/New_York"))
    hours = Hours.parse("01:15 to 01:45 America/New_York")
    assert (hours.is_open(second_time.replace(fold=0)), hours.is_open(second_time)) == (True, False)
    with pytest.raises(ValueError, match="aware"):
        hours.is_open(datetime(2027, 1, 1))


def test_the_local_zone_is_the_machines():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "EST5EDT,M3.2.0,M11.1.0")
        time.tzset()
        found = ResetTime.parse("02:30 local").next(utc("2027-03-14"))
    time.tzset()
    assert found == utc("2027-03-14 07:00")


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("monday - FRIDAY  8:00 - 17:00:30 Europe/London", "Mon-Fri 08:00 to 17:00:30 Europe/London"),
        ("Sa, Su, We 08:00 Etc/GMT-5 to 17:00", "Wed,Sat-Sun 08:00 to 17:00 Etc/GMT-5"),
        ("Mon 07:00 Pacific/Auckland to Fri 17:00 UTC", "Mon 07:00 Pacific/Auckland to Fri 17:00 UTC"),
    ],
)
def test_hours_are_written_as_they_can_be_read(text, written):
    assert str(Hours.parse(text)) == written
    assert Hours.parse(written) == Hours.parse(text)


@pytest.mark.parametrize(
    ("key", "text", "cause"),
    [
        ("hours", "08:00", "should be like"),
        ("hours", "08:00 to 08:00", "never closes"),
        ("hours", "08:00 to Fri 17:00", "needs one for the start"),
        ("reset_at", "24:00", "is not a time from 00:00"),
        ("reset_at", "noon", "should be a time such as"),
        ("reset_at", "Lundi 17:00", '"Lundi" is not a day'),
        ("reset_at", "17:00 America/NewYork", "did you mean America/New_York?"),
        ("reset_at", "17:00 America", "unknown time zone"),
        ("reset_at", "17:00 ../zone", "unknown time zone"),
    ],
)
def test_a_bad_schedule_says_why(key, text, cause):
    error = fault(session, **{key: text})
    assert error.startswith(f"{key}: ")
    assert cause in error
