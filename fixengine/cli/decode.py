"""`fixengine decode`: print the FIX messages in logs and captures."""

import argparse
import dataclasses
import select
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress

from fixengine.cli.reading.dictionaries import DictionaryFiles
from fixengine.cli.reading.entry import Secrets
from fixengine.cli.reading.interpreter import Interpreter
from fixengine.cli.reading.options import add_view_options, choose_view, list_option, masked_tags
from fixengine.cli.reading.progress import Progress
from fixengine.cli.reading.scanner import Found, Scanner
from fixengine.cli.reading.selection import Selection
from fixengine.cli.reading.source import POLL_SECONDS, Source, Unreadable
from fixengine.cli.reading.views import counted, printable
from fixengine.cli.versions import version_among
from fixengine.codec import Leniency
from fixengine.dictionary import VERSIONS
from fixengine.dictionary.versions import ASSUMED, SP2
from fixengine.errors import FixError

_PAUSE_SECONDS = 0.25
"""After this much silence a message with a wrong length or no checksum is taken to be complete."""
_SWITCHES = [switch.name for switch in dataclasses.fields(Leniency)]
_EPILOG = """\
examples:
  fixengine decode session.log.gz --type ExecutionReport --where ClOrdID=A1
  fixengine decode --follow --oneline --exclude Heartbeat logs/*.log
  fixengine decode --check --dictionary venue.xml < pasted.txt

exit status: 0 if all is well; 1 if nothing was found or --check found a fault;
2 if an option or a file could not be used"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = _EPILOG, argparse.RawDescriptionHelpFormatter
    parser.add_argument(
        "files",
        nargs="*",
        metavar="FILE",
        help="a log or capture, plain or compressed, or a message in quotes; default: standard input",
    )
    parser.add_argument("-f", "--follow", action="store_true", help="go on reading as files grow or rotate")

    add_view_options(parser.add_argument_group("what is printed"))

    group = parser.add_argument_group("filters (each may be repeated; a message must pass them all)")
    list_option(group, "-t", "--type", metavar="TYPE", help="MsgTypes or names, such as D,ExecutionReport")
    list_option(group, "-x", "--exclude", metavar="TYPE", help="leave out these types")
    list_option(group, "-s", "--session", metavar="ID", help="a CompID, or two as 'A->B'; both directions")
    group.add_argument(
        "-w",
        "--where",
        action="append",
        default=[],
        metavar="TEST",
        help="FIELD, FIELD=VALUE, FIELD!=VALUE or FIELD~TEXT, by tag or name, such as 11=A1 or Side=BUY",
    )

    group = parser.add_argument_group("checking")
    group.add_argument("-c", "--check", action="store_true", help="say why a message would be rejected")
    group.add_argument("--invalid", action="store_true", help="check, and print only messages with a fault")
    list_option(group, "--allow", metavar="SWITCH", help=f"check, but tolerate: {', '.join(_SWITCHES)}")

    group = parser.add_argument_group("the counterparty's dialect")
    group.add_argument(
        "-d",
        "--dictionary",
        action="append",
        default=[],
        metavar="FILE",
        help="a venue's dictionary: our TOML, QuickFIX XML or FIX Orchestra; one for each version",
    )
    group.add_argument(
        "--default-version",
        type=version_among(VERSIONS),
        metavar="VERSION",
        help=f"of FIXT.1.1 messages with no ApplVerID and no Logon before them; default: {ASSUMED}",
    )
    group.add_argument(
        "--extension-packs", action="store_true", help=f"read {SP2} as a session with extension_packs does"
    )
    group.add_argument("--encoding", default="utf-8", help="of text in fields; default: utf-8, else Latin-1")


def run(args: argparse.Namespace) -> int:
    sources = [Source(argument, follow=args.follow) for argument in args.files or ["-"]]
    reading = _Reading(args)
    if not args.files and sys.stdin and sys.stdin.isatty():
        reading.say("reading standard input: paste messages, and end with Ctrl-D")
    try:
        streams = [reading.read(source) for source in sources]
        while streams:
            if args.follow:
                streams = [stream for stream in streams if next(stream, False)]
                _wait()
            elif not next(streams[0], False):
                del streams[0]
    finally:
        reading.progress.clear()
    return reading.conclude()


def _wait() -> None:
    """On a quiet log, no write would reveal that the program we print to has gone."""
    time.sleep(POLL_SECONDS)
    output = select.poll()
    output.register(sys.stdout, select.POLLERR)
    if any(events & select.POLLERR for _, events in output.poll(0)):
        raise BrokenPipeError


class _Reading:
    """One run of the command, with its totals."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._files = DictionaryFiles(args.dictionary, args.default_version, args.extension_packs)
        for path, warning in self._files.warnings:
            print(f"warning: {printable(path)}: {warning}", file=sys.stderr)
        own = self._files.dictionaries
        secrets = Secrets(masked_tags(args, own))
        self._checked = bool(args.check or args.invalid or args.allow)
        self._only_faulty = args.invalid
        leniency = _leniency(args.allow) if self._checked else None
        self._interpreter = Interpreter(self._files, secrets, leniency, _encoding(args.encoding))
        self._selection = _selection(args, Selection(own, secrets.tags))
        self._view = choose_view(args, self._interpreter.message, checked=self._checked)
        self._name_files = args.json or len(args.files) > 1
        self.progress = Progress()
        self._found = self._matched = self._faulty = self._unreadable = 0

    def read(self, source: Source) -> Iterator[bool]:
        """Prints a source's messages. Yields whenever it has to wait for more, so that others get a turn."""
        while True:
            scanner = Scanner(self._interpreter.length_tags)
            try:
                yield from self._pump(source, scanner)
            except Unreadable as error:
                self._print(source, scanner.close())
                self._unreadable += 1
                self.say(f"{source.name}: {error}")
            else:
                self._print(source, scanner.close())
            if not source.replaced:
                return
            self.say(f"{source.name} was rotated or truncated; reading it from the start")

    def conclude(self) -> int:
        """Says what the output alone would not, and gives the exit status."""
        if self._matched:
            for sentence in self._files.unused():
                self.say(sentence)
        if self._checked and self._matched:
            self.say(f"{counted(self._matched)} checked, {self._faulty:,} invalid")
        elif self._found and not self._matched:
            self.say(f"{counted(self._found)} found, but none passes the filters")
        elif not self._found and not self._unreadable:
            self.say("no FIX message found; one starts with 8=FIX")
        if self._unreadable:
            return 2
        return int(not self._matched or (self._checked and self._faulty > 0))

    def say(self, text: str) -> None:
        self.progress.clear()
        print(f"fixengine: {printable(text)}", file=sys.stderr)

    def _pump(self, source: Source, scanner: Scanner) -> Iterator[bool]:
        heard = None
        for chunk in source.chunks():
            if chunk:
                self._print(source, scanner.feed(chunk))
                self.progress.update(source, self._found)
                heard = time.monotonic()
                continue
            if heard and time.monotonic() - heard >= _PAUSE_SECONDS:
                self._print(source, scanner.pause())
                self.progress.clear()
                heard = None
            yield True

    def _print(self, source: Source, messages: Iterable[Found]) -> None:
        interpreter, selection = self._interpreter, self._selection
        for found in messages:
            self._found += 1
            interpreter.notice(found)
            if selection.may_match(found.content) and selection.matches(entry := interpreter.entry(found)):
                self._matched += 1
                self._faulty += bool(entry.faults)
                if entry.faults or not self._only_faulty:
                    if sys.stdout.isatty():
                        self.progress.clear()
                    sys.stdout.write(self._view(entry, source.name if self._name_files else None))
        sys.stdout.flush()


def _selection(args: argparse.Namespace, selection: Selection) -> Selection:
    if args.type:
        selection.only_types(args.type)
    if args.exclude:
        selection.except_types(args.exclude)
    if args.session:
        selection.only_sessions(args.session)
    for condition in args.where:
        selection.where(condition)
    return selection


def _leniency(switches: list[str]) -> Leniency:
    for switch in switches:
        if switch not in _SWITCHES:
            raise FixError(f"--allow: {switch!r} is not one of {', '.join(_SWITCHES)}")
    return Leniency(**dict.fromkeys(switches, True))


def _encoding(name: str) -> str:
    with suppress(LookupError, ValueError):
        if b"8=FIX".decode(name) == "8=FIX":
            return name
    raise FixError(f"--encoding: {name!r} is not an encoding for FIX fields; a UTF-16 file needs no option")
