"""`fixengine store list` and `show`."""

import argparse
import sys
from collections.abc import Sequence
from datetime import UTC, datetime

from fixengine.cli.reading.views import printable
from fixengine.cli.store.location import Location
from fixengine.codec import mask
from fixengine.store import StoreError


async def list_sessions(location: Location, args: argparse.Namespace) -> None:
    async with location.reader() as reader:
        periods = await (location.periods(reader, args.session) if args.session else reader.periods())
    names = {session.identity: name for name, session in location.sessions.items()}
    table = [("SESSION", "IDENTITY", "PERIOD", "NEXT IN", "NEXT OUT", "UNSENT", "STARTED", "ENDED")]
    for period in periods:
        record = period.record
        numbers = str(period.number), str(record.next_in), str(record.next_out), spans(record.marks.unsent)
        times = _time(record.started), _time(period.ended)
        table.append((names.get(period.identity, "-"), printable(period.identity), *numbers, *times))
    columns = list(zip(*table, strict=True))[0 if names else 1 : None if args.session else -1]
    widths = [max(map(len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        print("  ".join(map(str.ljust, row, widths)).rstrip())


async def show(location: Location, args: argparse.Namespace) -> None:
    if args.begin > args.end:
        raise StoreError(f"--from {args.begin} is above --to {args.end}")
    settings = location.session(args.session)[1]
    # A session that is not in the file may have been made from any template or session in it.
    candidates = [settings] if settings else location.templates
    secret_tags = {tag for session in candidates for tag in session.mask_tags}
    async with location.reader() as reader:
        periods = {period.number: period for period in await location.periods(reader, args.session)}
        period = periods.get(args.period or max(periods))
        if period is None:
            raise StoreError(
                f"there is no period {args.period}; the store has {min(periods)} to {max(periods)}"
            )
        [stored] = await reader.sessions(period.identity)
        secret_tags.update(stored.profile.mask_tags)
        encoding = (settings or stored.profile).encoding
        begin, end = args.begin, min(args.end, period.record.next_out - 1)
        while messages := await reader.sent(period.session, period.number, period.last_stored, begin, end):
            for seq_num, data, _ in messages:
                frame = mask(data, secret_tags)
                if args.raw:
                    sys.stdout.buffer.write(frame + b"\n")
                else:
                    text = frame.decode(encoding, "backslashreplace").replace("\x01", "|")
                    print(f"{seq_num:>8}  {printable(text)}")
            begin = messages[-1].seq_num + 1


def spans(ranges: Sequence[range]) -> str:
    return ",".join(f"{numbers[0]}-{numbers[-1]}" for numbers in ranges) or "-"


def _time(moment: datetime | None) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}" if moment else "-"
