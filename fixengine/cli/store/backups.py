"""`fixengine store backup` and `restore`."""

import argparse

from fixengine.cli.reading.views import printable
from fixengine.cli.store.location import Location
from fixengine.store.sqlite import backup
from fixengine.store.sqlite.restore import restore_backup
from fixengine.store.urls import file_of


async def back_up(location: Location, args: argparse.Namespace) -> None:
    path = file_of(location.url)
    backup.back_up(path, args.file)
    print(f"Backed up {path} to {args.file}.")


async def restore(location: Location, args: argparse.Namespace) -> None:
    path = file_of(location.url)
    sessions, replaced, migrated = await restore_backup(args.file.resolve(), path)
    print(f"Restored {path} from {args.file}.")
    if migrated:
        print("The backup was in format 1. The store is in format 2, which older versions cannot open.")
    if replaced:
        print(f"The store that it replaces is kept in {replaced}.")
    for it in sessions:
        numbers = f"{printable(it.identity)}: next in {it.next_in}, next out {it.next_out}"
        aside = f"; set aside {it.unhandled} unhandled and {it.waiting} waiting"
        print(numbers + aside if it.unhandled or it.waiting else numbers)
    if any(it.unhandled or it.waiting for it in sessions):
        print("`fixengine store search --failed` shows what was set aside.")
    print(
        "Warning: keys posted since the backup are lost, so a post that repeats one will be sent again.\n"
        "Warning: the numbers are as old as the backup. Agree on them with each counterparty, "
        "and give them with `fixengine store set`."
    )
