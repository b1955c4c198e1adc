"""`fixengine store`: its actions and their arguments."""

import argparse
import asyncio
from pathlib import Path

from fixengine.cli.store import backups, numbers, reading, search
from fixengine.cli.store.location import Location
from fixengine.store.values import MAX_SEQ_NUM

ACTIONS = ("list", "show", "set", "search", "backup", "restore")


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION")

    def action(name: str, summary: str, *, first: str | None = None) -> argparse.ArgumentParser:
        command = actions.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if first:
            command.add_argument("file", metavar="FILE", type=Path, help=first)
        command.add_argument("source", metavar="STORE", help="a settings file, a SQLite file or a store url")
        command.add_argument("--name", help="the store's name in a PostgreSQL database")
        return command

    session = "its name in the settings file, or its identity as `list` shows it"
    command = action("list", "list sessions and their numbers, or one session's periods (the default)")
    command.add_argument("session", metavar="SESSION", nargs="?", help=session)
    command.set_defaults(action=reading.list_sessions)

    command = action("show", "print the messages that a session has stored, with secrets masked")
    command.add_argument("session", metavar="SESSION", help=session)
    command.add_argument("--from", dest="begin", type=_number, default=1, metavar="N", help="first MsgSeqNum")
    command.add_argument("--to", dest="end", type=_number, default=MAX_SEQ_NUM, metavar="N", help="last one")
    command.add_argument(
        "--period", type=_number, metavar="N", help="an earlier period, as `list` numbers it"
    )
    command.add_argument("--raw", action="store_true", help="the bytes and a line feed, for other programs")
    command.set_defaults(action=reading.show)

    command = action("set", "set a session's next numbers while no engine owns the store")
    command.add_argument("session", metavar="SESSION", help=session)
    command.add_argument("--next-in", type=_number, metavar="N", help="the MsgSeqNum to expect next")
    command.add_argument(
        "--next-out", type=_number, metavar="N", help="the one to send next; lowering it starts a new period"
    )
    command.add_argument("--create", action="store_true", help="create the settings file's store if need be")
    command.set_defaults(action=numbers.set_numbers)

    command = action("search", "find messages in the journal, received and sent")
    search.add_arguments(command)
    command.set_defaults(action=search.search)

    command = action("backup", "copy a SQLite store into one file, even while its engine runs")
    command.add_argument("file", metavar="FILE", type=Path, help="the backup, which must not exist yet")
    command.set_defaults(action=backups.back_up)

    command = action("restore", "put a backup in the place of a SQLite store", first="the backup")
    command.set_defaults(action=backups.restore)


def run(args: argparse.Namespace) -> int:
    asyncio.run(args.action(Location.of(args.source, args.name), args))
    return 0


def _number(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 40 and 1 <= int(text) <= MAX_SEQ_NUM):
        raise argparse.ArgumentTypeError(f"should be a whole number from 1 to {MAX_SEQ_NUM}")
    return int(text)
