"""The options that say how messages are printed, which `decode`, `send` and `run` share."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from typing import TypeAlias

from fixengine.cli.reading.entry import Entry
from fixengine.cli.reading.selection import Selection
from fixengine.cli.reading.views import JsonLines, Text
from fixengine.codec import Message
from fixengine.dictionary import Dictionary
from fixengine.errors import FixError

View: TypeAlias = Callable[[Entry, str | None], str]

FRAME_TAGS = frozenset({8, 9, 10, 35})


def add_view_options(group: argparse._ArgumentGroup) -> None:
    view = group.add_mutually_exclusive_group()
    view.add_argument("-o", "--oneline", action="store_true", help="one line for each message")
    view.add_argument("--json", action="store_true", help="one JSON object for each message")
    group.add_argument("--color", "--colour", choices=("auto", "always", "never"), default="auto")
    list_option(group, "--mask", metavar="FIELD", help="hide this field too, besides passwords and keys")


def list_option(group: argparse._ArgumentGroup, *flags: str, metavar: str, help: str) -> None:
    def items(text: str) -> list[str]:
        return [item.strip() for item in text.split(",")]

    group.add_argument(*flags, action="extend", type=items, default=[], metavar=metavar, help=help)


def masked_tags(args: argparse.Namespace, own: Sequence[Dictionary]) -> list[int]:
    tags = [Selection(own, frozenset()).tag(key) for key in args.mask]
    if FRAME_TAGS.intersection(tags):
        raise FixError("--mask: tags 8, 9, 10 and 35 make up the frame and cannot be hidden")
    return tags


def choose_view(
    args: argparse.Namespace, message_of: Callable[[Entry], Message | None], *, checked: bool
) -> View:
    if args.json:
        return JsonLines(message_of).line
    terminal = sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    text = Text(colour=terminal if args.color == "auto" else args.color == "always", checked=checked)
    return text.one_line if args.oneline else text.full
