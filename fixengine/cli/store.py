"""`fixengine store`: list sessions, print stored messages, set sequence numbers."""

import argparse
import asyncio
import sys
import time
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from fixengine.cli.reading.views import printable
from fixengine.codec import mask
from fixengine.engine.loading import load_record
from fixengine.settings import SessionSettings, Settings, read_settings
from fixengine.store import Batch, SessionRecord, Store, StoreError, create_store
from fixengine.store.archive import Archive, Period
from fixengine.store.record import MAX_SEQ_NUM
from fixengine.store.urls import create_archive

ACTIONS = ("list", "show", "set")
_CLAIM_SECONDS = 2.5  # Long enough for the claim of an engine that was just killed to lapse.


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION")

    def action(name: str, summary: str) -> argparse.ArgumentParser:
        command = actions.add_parser(name, help=summary, description=summary.capitalize() + ".")
        command.add_argument("source", metavar="STORE", help="a settings file, a SQLite file or a store url")
        command.add_argument("--name", help="the store's name in a PostgreSQL database")
        return command

    session = "its name in the settings file, or its identity as `list` shows it"
    command = action("list", "list sessions and their numbers, or one session's periods (the default)")
    command.add_argument("session", metavar="SESSION", nargs="?", help=session)
    command.set_defaults(action=_list)

    command = action("show", "print the messages that a session has stored, with secrets masked")
    command.add_argument("session", metavar="SESSION", help=session)
    command.add_argument("--from", dest="begin", type=_number, default=1, metavar="N", help="first MsgSeqNum")
    command.add_argument("--to", dest="end", type=_number, default=MAX_SEQ_NUM, metavar="N", help="last one")
    command.add_argument(
        "--period", type=_number, metavar="N", help="an earlier period, as `list` numbers it"
    )
    command.add_argument("--raw", action="store_true", help="the bytes and a line feed, for other programs")
    command.set_defaults(action=_show)

    command = action("set", "set a session's next numbers while no engine owns the store")
    command.add_argument("session", metavar="SESSION", help=session)
    command.add_argument("--next-in", type=_number, metavar="N", help="the MsgSeqNum to expect next")
    command.add_argument(
        "--next-out", type=_number, metavar="N", help="the one to send next; lowering it starts a new period"
    )
    command.add_argument("--create", action="store_true", help="create the settings file's store if need be")
    command.set_defaults(action=_set)


def run(args: argparse.Namespace) -> int:
    asyncio.run(args.action(_Source.of(args.source, args.name), args))
    return 0


@dataclass(frozen=True)
class _Source:
    url: str
    name: str | None
    settings: Settings | None = None

    @classmethod
    def of(cls, text: str, name: str | None) -> "_Source":
        if text.startswith(("sqlite:", "memory:")) or "://" in text:
            return cls(text, name)
        path = Path(text)
        if path.suffix in (".db", ".sqlite", ".sqlite3") or path.with_name(f"{path.name}-lock").exists():
            return cls(f"sqlite:{text}", name)
        settings = read_settings(path)
        return cls(settings.store.url, name or settings.store.name, settings)

    @property
    def sessions(self) -> dict[str, SessionSettings]:
        return dict(self.settings.sessions) if self.settings else {}

    @property
    def templates(self) -> list[SessionSettings]:
        return [*self.settings.templates.values(), *self.sessions.values()] if self.settings else []

    def session(self, text: str) -> tuple[str, SessionSettings | None]:
        """The identity that a name or an identity stands for, and its settings if we have them."""
        found = self.sessions.get(text) or next(
            (s for s in self.sessions.values() if s.identity == text), None
        )
        return (found.identity if found else text), found

    @asynccontextmanager
    async def archive(self) -> AsyncIterator[Archive]:
        archive = create_archive(self.url, name=self.name)
        await archive.open()
        try:
            yield archive
        finally:
            await archive.close()

    async def periods(self, archive: Archive, session: str) -> list[Period]:
        if periods := await archive.periods(self.session(session)[0]):
            return periods
        raise StoreError(f"the store has no session {session!r}; `fixengine store list` shows those it has")


async def _list(source: _Source, args: argparse.Namespace) -> None:
    async with source.archive() as archive:
        periods = await (source.periods(archive, args.session) if args.session else archive.periods())
    names = {session.identity: name for name, session in source.sessions.items()}
    table = [("SESSION", "IDENTITY", "PERIOD", "NEXT IN", "NEXT OUT", "UNSENT", "STARTED", "ENDED")]
    for period in periods:
        record = period.record
        numbers = str(period.number), str(record.next_in), str(record.next_out), _span(record.unsent)
        times = _time(record.started), _time(period.ended)
        table.append((names.get(period.identity, "-"), printable(period.identity), *numbers, *times))
    columns = list(zip(*table, strict=True))[0 if names else 1 : None if args.session else -1]
    widths = [max(map(len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        print("  ".join(map(str.ljust, row, widths)).rstrip())


async def _show(source: _Source, args: argparse.Namespace) -> None:
    if args.begin > args.end:
        raise StoreError(f"--from {args.begin} is above --to {args.end}")
    settings = source.session(args.session)[1]
    # A session that is not in the file may have been made from any template or session in it.
    candidates = [settings] if settings else source.templates
    secret_tags: Collection[int] = {tag for session in candidates for tag in session.mask_tags}
    encoding = settings.encoding if settings else "utf-8"
    async with source.archive() as archive:
        periods = {period.number: period for period in await source.periods(archive, args.session)}
        period = periods.get(args.period or max(periods))
        if period is None:
            raise StoreError(
                f"there is no period {args.period}; the store has {min(periods)} to {max(periods)}"
            )
        begin, end = args.begin, min(args.end, period.record.next_out - 1)
        while messages := await archive.read(period, begin, end):
            for seq_num, data, _ in messages:
                frame = mask(data, secret_tags)
                if args.raw:
                    sys.stdout.buffer.write(frame + b"\n")
                else:
                    text = frame.decode(encoding, "backslashreplace").replace("\x01", "|")
                    print(f"{seq_num:>8}  {printable(text)}")
            begin = messages[-1].seq_num + 1


async def _set(source: _Source, args: argparse.Namespace) -> None:
    if args.next_in is None and args.next_out is None:
        raise StoreError("give --next-in, --next-out or both")
    identity, settings = source.session(args.session)
    if not (args.create and settings and source.url != "memory:"):
        async with source.archive() as archive:
            if settings is None:
                await source.periods(archive, args.session)
    async with _owned(source) as store:
        old = await (load_record(store, settings) if settings else store.load(identity))
        batch = _change(identity, old, args.next_in or old.next_in, args.next_out or old.next_out)
        if pending := store.commit([batch]):
            await pending
    print(
        f"{printable(identity)}: next in {old.next_in} -> {batch.next_in}, "
        f"next out {old.next_out} -> {batch.next_out}"
    )
    if batch.starts_period:
        print("A new period has started; earlier messages can no longer be resent.")
        if old.unsent:
            print(f"These were stored in the old period and never sent: {_span(old.unsent)}")


def _change(identity: str, old: SessionRecord, next_in: int, next_out: int) -> Batch:
    if next_out < old.next_out:
        # Within a period, a number stands for one message.
        return Batch(identity, next_in, next_out, (), range(0), starts_period=datetime.now(UTC))
    return Batch(identity, next_in, next_out, (), old.unsent)


@asynccontextmanager
async def _owned(source: _Source) -> AsyncIterator[Store]:
    store = create_store(source.url, name=source.name or "", fsync=True)
    try:
        await store.open()
        deadline = time.monotonic() + _CLAIM_SECONDS
        while not await store.claim():
            if time.monotonic() > deadline:
                raise StoreError(f"an engine owns the store {source.name!r}: stop it and its standbys first")
            await asyncio.sleep(0.25)
        yield store
    finally:
        await store.close()


def _number(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 40 and 1 <= int(text) <= MAX_SEQ_NUM):
        raise argparse.ArgumentTypeError(f"should be a whole number from 1 to {MAX_SEQ_NUM}")
    return int(text)


def _span(numbers: range) -> str:
    return f"{numbers[0]}-{numbers[-1]}" if numbers else "-"


def _time(moment: datetime | None) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}" if moment else "-"
