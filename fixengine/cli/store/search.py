"""`fixengine store search`: print the journal's entries that pass some filters, or follow one order."""

import argparse
import re
import sys
from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import replace
from datetime import UTC, datetime, time

from fixengine.cli.reading.views import printable
from fixengine.cli.store.location import Location
from fixengine.codec import mask
from fixengine.codec.wire import walk
from fixengine.journal import Entry, SearchError
from fixengine.journal.cursor import Cursor
from fixengine.journal.directory import Directory
from fixengine.journal.query import Query
from fixengine.journal.selection import Selection
from fixengine.journal.tracing import trace
from fixengine.store.reader import Reader
from fixengine.store.scan import Snapshot

_TIMES = "2026-03-02T10:32:00, 20260302-10:32:00, 2026-03-02, or 10:32 for today"
_FIX_TIMESTAMP = re.compile(r"(\d{8})-(\d\d:.*)")
_TIME_OF_DAY = re.compile(r"\d\d?:")
_ORDER_TAGS = frozenset({11, 37, 41})


def add_arguments(command: argparse.ArgumentParser) -> None:
    """All but STORE and --name."""
    add = command.add_argument
    add("--session", metavar="S", help="a session's name or identity, or a template's name")
    add("--direction", choices=("in", "out"), help="only what was received, or sent")
    add("--type", dest="types", action="append", metavar="T", help="a MsgType or message name; repeatable")
    add(
        "--since", type=_moment, metavar="T", help=f"from this time, in UTC unless it has an offset: {_TIMES}"
    )
    add("--until", type=_moment, metavar="T", help="up to this time, which is not included")
    add(
        "--where",
        action="append",
        default=[],
        metavar="FIELD=VALUE",
        help="a tag or field name, and its whole value; repeatable, and all must hold",
    )
    add("--order", metavar="ID", help="follow the order with this ClOrdID or OrderID, on every session")
    add("--failed", action="store_true", help="only what is kept as failed, with the reason")
    add("--discarded", action="store_true", help="also copies, and what the session layer rejected")
    add("--raw", action="store_true", help="the bytes and a line feed, as `fixengine decode` reads them")


async def search(location: Location, args: argparse.Namespace) -> None:
    """Print what `args` ask for, with secrets masked."""
    if args.since and args.until and args.since >= args.until:
        raise SearchError(f"--since {_time(args.since)} is not before --until {_time(args.until)}")
    if args.order == "":
        raise SearchError("--order needs a ClOrdID or an OrderID")
    query = Query.of(
        session=args.session,
        direction=args.direction,
        types=args.types and [key for keys in args.types for key in keys.split(",")],
        since=args.since,
        until=args.until,
        where=map(_condition, args.where),
        failed=args.failed,
        discarded=args.discarded,
    )
    directory = Directory(location.settings, dict)
    async with location.reader() as reader:
        found = (
            _matching(reader, directory, query)
            if args.order is None
            else _order(reader, directory, query, args.order)
        )
        async with aclosing(found) as entries:
            async for entry in entries:
                if args.raw:
                    sys.stdout.buffer.write(mask(entry._stored.frame, entry._session.mask_tags) + b"\n")
                else:
                    print(_line(entry))


async def _matching(reader: Reader, directory: Directory, query: Query) -> AsyncGenerator[Entry]:
    selection = Selection(query, directory)
    async for entry in Cursor(selection, None, follow=False).advance(reader, lambda: True):
        yield entry
    _warn_of_masks(selection)


async def _order(reader: Reader, directory: Directory, query: Query, order: str) -> AsyncGenerator[Entry]:
    """The order is followed through everything. The other filters only choose what of it is shown."""
    # What the session layer rejected is part of an order's story. A copy is not.
    selection = Selection(replace(query, discarded=True), directory)
    snapshot = await Snapshot.take(reader)
    await selection.update(reader, snapshot)
    _warn_of_masks(selection, _ORDER_TAGS)
    trail, is_shared = await trace(order, snapshot, selection.sessions)
    if is_shared and not trail:
        _warn("unrelated orders have this OrderID; --where OrderID=... lists its messages")
    for found in filter(selection.sieve.passes, trail):
        entry = selection.entry(found)
        if entry and (query.discarded or not (entry.discarded and entry.message.poss_dup)):
            yield entry


def _line(entry: Entry) -> str:
    session = entry._session
    frame = mask(entry._stored.frame, session.mask_tags)
    text = frame.decode(session.vocabulary.encoding, "backslashreplace").replace("\x01", "|")
    line = f"{entry.position:>8}  {_time(entry.time)}  {entry.session}  {entry.direction:<3}  {text}"
    if entry.failure is not None:
        line += f"  failed: {_masked_reason(entry, entry.failure)}"
    elif entry.discarded:
        line += "  discarded"
    return printable(line)


def _masked_reason(entry: Entry, reason: str) -> str:
    """A handler's exception may quote the message's values."""
    frame, session = entry._stored.frame, entry._session
    secrets = {frame[value:end] for tag, _, value, end in walk(frame) if tag in session.mask_tags}
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        text = secret.decode(session.vocabulary.encoding, "replace")
        for spelling in (text, repr(text)[1:-1], repr(secret)[2:-1]):
            reason = reason.replace(spelling, "***")
    return reason


def _warn_of_masks(selection: Selection, also: frozenset[int] = frozenset()) -> None:
    names: dict[int, list[str]] = {}
    for key, matcher in selection.matchers.items():
        session = selection.sessions[key]
        for tag in matcher.masked | (also & session.mask_tags):
            names.setdefault(tag, []).append(session.name)
    for tag, sessions in sorted(names.items()):
        listed = ", ".join(sorted(sessions)[:5]) + " and others" * (len(sessions) > 5)
        _warn(f"tag {tag} is masked on {listed}, so it matches nothing there")


def _warn(text: str) -> None:
    print(f"warning: {printable(text)}", file=sys.stderr)


def _condition(text: str) -> tuple[str, str]:
    field, equals, value = text.partition("=")
    if not equals or (not field.strip().isidentifier() and not field.strip().isdigit()):
        # Not quoted, as it may hold a password.
        raise SearchError("--where takes FIELD=VALUE, such as ClOrdID=K17 or 11=K17")
    return field.strip(), value


def _moment(text: str) -> datetime:
    try:
        if _TIME_OF_DAY.match(text):
            clock = time.fromisoformat(text if text[2] == ":" else f"0{text}")
            zone = clock.tzinfo or UTC
            return datetime.combine(datetime.now(zone).date(), clock, zone)
        stamp = _FIX_TIMESTAMP.fullmatch(text)
        moment = datetime.fromisoformat(f"{stamp[1]}T{stamp[2]}" if stamp else text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC)
    except (ValueError, IndexError, OverflowError):
        raise argparse.ArgumentTypeError(f"should be a time such as {_TIMES}") from None


def _time(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")
