"""The `fixengine` command. Each subcommand is a module with `configure(parser)` and `run(args) -> int`.

One with actions of its own names them in `ACTIONS`. The first is meant when the user names none.
One that sets `INTERMIXED` takes options between its positional arguments.
"""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from difflib import get_close_matches
from importlib import import_module

from fixengine.errors import FixError

_COMMANDS = {
    "demo": "run two engines against each other and show what they exchange",
    "run": "run an engine from a settings file",
    "send": "log on, send messages and print what comes back",
    "decode": "print the FIX messages in logs and captures",
    "settings": "check or convert a settings file",
    "store": "list sessions, find messages, set sequence numbers, back up and restore",
    "dictionary": "show or convert a dictionary, or generate models from it",
}


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    if sys.stdout is None:
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115, PTH123 (it stands in for one that was closed)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal that cannot show a character is no reason to fail.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _load_codec()
        arguments = _spelt_out(arguments)
        try:
            args = _parse(arguments)
        finally:
            sys.stdout.flush()  # Help ends in SystemExit, and may meet a closed pipe too.
        status: int = args.run(args)
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes again on exit, which would complain about the same pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (FixError, OSError) as error:
        print(f"fixengine: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return status


def _load_codec() -> None:
    """Its warning is for whoever installed it, who has no use for a line of our source."""
    with warnings.catch_warnings(record=True) as caught:
        try:
            import_module("fixengine.codec")
        except ImportError as error:
            raise FixError(str(error)) from None
    for warning in caught:
        print(f"warning: {warning.message}", file=sys.stderr)


def _spelt_out(arguments: list[str]) -> list[str]:
    """Fill in what people leave out: `store FILE` is `store list FILE`, and a bare command asks for help."""
    command, *rest = arguments or ["help"]
    if command == "help":
        return [*rest, "--help"]
    actions = (
        getattr(import_module(f"fixengine.cli.{command}"), "ACTIONS", ()) if command in _COMMANDS else ()
    )
    if not actions:
        return arguments
    if not rest or rest[0] in ("help", "-h", "--help"):
        return [command, "--help"]
    # A misspelt action is left for the parser, which lists the right ones. `backup.db` is not one.
    is_action = rest[0].isalpha() and get_close_matches(rest[0], actions, cutoff=0.7)
    return arguments if is_action else [command, actions[0], *rest]


def _parse(arguments: list[str]) -> argparse.Namespace:
    chosen = arguments[:1]
    parser = argparse.ArgumentParser(prog="fixengine", description="An asyncio FIX session engine.")
    version = "" if _COMMANDS.keys() & chosen else _version()
    parser.add_argument(
        "-V", "--version", action="version", version=version, help="show the version and the codec in use"
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        # Importing only the chosen command keeps start-up short.
        if name in chosen:
            module = import_module(f"fixengine.cli.{name}")
            module.configure(command)
            command.set_defaults(run=module.run)
            if getattr(module, "INTERMIXED", False):
                return command.parse_intermixed_args(arguments[1:])
    return parser.parse_args(arguments)


def _version() -> str:
    from importlib.metadata import PackageNotFoundError, version

    from fixengine.codec import implementation

    try:
        number = version("fixengine")
    except PackageNotFoundError:
        number = "from a checkout"
    return f"fixengine {number} ({implementation} codec)"
