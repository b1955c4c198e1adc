"""`fixengine send`: log on, send typed messages, and print what comes back."""

import argparse
import asyncio
import math
import signal
from pathlib import Path

import uvloop

from fixengine.cli.reading.options import add_view_options
from fixengine.cli.reading.views import counted, printable
from fixengine.cli.run import add_log_options, set_up_logs
from fixengine.cli.sending.answers import Answers
from fixengine.cli.sending.composer import BadLine, Composer
from fixengine.cli.sending.conversation import Conversation, Outcome, say
from fixengine.cli.sending.lines import Line, argument_lines, file_lines, input_is_file
from fixengine.cli.traffic.printer import Printer
from fixengine.cli.traffic.renderer import Renderer
from fixengine.engine.engine import Engine
from fixengine.errors import FixError
from fixengine.settings import SettingsError, read_settings
from fixengine.settings.narrowing import only_session

INTERMIXED = True
_MAX_FAULTS = 10
_EPILOG = """\
examples:
  fixengine send fund.toml '35=D|11=A1|55=ACME|54=1|60=now|38=100|40=1'
  fixengine send fund.toml OrderStatusRequest ClOrdID=A1 Symbol=ACME Side=Buy
  fixengine send fund.toml --oneline --all < orders.txt

exit status: 0 if all is well; 1 if the peer rejected a message or the line
dropped; 2 for bad input or settings, or no logon"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = _EPILOG, argparse.RawDescriptionHelpFormatter
    parser.add_argument("settings", type=Path, metavar="SETTINGS", help="a TOML file or a QuickFIX .cfg")
    parser.add_argument(
        "messages",
        nargs="*",
        default=[],
        metavar="MESSAGE",
        help="fields by tag or name, or a frame from a log; default: one a line from standard input",
    )
    parser.add_argument("-s", "--session", metavar="NAME", help="the session to use, if there are several")
    parser.add_argument(
        "--wait",
        type=_seconds,
        default=2.0,
        metavar="SECONDS",
        help="log out when the line has been quiet this long; inf waits for Ctrl-C (default: 2)",
    )
    parser.add_argument(
        "--timeout",
        type=_seconds,
        default=10.0,
        metavar="SECONDS",
        help="the longest wait for the logon, or for the answer to a TestRequest (default: 10)",
    )
    add_log_options(parser, "warning")
    group = parser.add_argument_group("what is printed")
    group.add_argument("-a", "--all", action="store_true", help="our own messages and session messages too")
    add_view_options(group)


def _seconds(text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not seconds >= 0:
        raise argparse.ArgumentTypeError(f"should be a number of seconds, such as 2 or 0.5, not {text!r}")
    return seconds


def run(args: argparse.Namespace) -> int:
    set_up_logs(args.log_level, as_json=args.log_format == "json")
    settings = read_settings(args.settings)
    try:
        engine = Engine(only_session(settings, args.session))
    except SettingsError as error:
        if error.key != ("sessions",) or not settings.sessions:
            raise
        raise FixError(printable(f"--session: {error.cause}")) from None
    (session,) = engine.sessions.values()
    composer = Composer(session.settings, session._endpoint.dialect)
    renderer = Renderer(engine._own_dictionaries(), args)
    if args.messages not in ([], ["-"]):
        lines: list[Line] | None = argument_lines(args.messages)
    else:
        lines = file_lines() if input_is_file() else None
    if not _all_valid(composer, lines or []):
        say("nothing was sent")
        return 2
    printer = Printer(renderer)
    answers = Answers(engine, printer, show_all=args.all)
    conversation = Conversation(engine, composer, answers, printer, timeout=args.timeout, wait=args.wait)
    with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
        outcome = runner.run(conversation.hold(lines))
    # After Ctrl-C the user can press it again. Whoever sent another signal expects an end.
    printer.close(patient=outcome.signal in (None, signal.SIGINT))
    return _conclude(outcome, answers, printer.failure)


def _all_valid(composer: Composer, lines: list[Line]) -> bool:
    faults = 0
    for line in lines:
        try:
            composer.compose(line)
        except BadLine as error:
            say(str(error))
            if (faults := faults + 1) == _MAX_FAULTS:
                break
    return not faults


def _conclude(outcome: Outcome, answers: Answers, failure: Exception | None) -> int:
    """Says what the output alone would not, and gives the exit status."""
    closed = isinstance(failure, BrokenPipeError)
    remarks = [
        answers.left_over
        and f"printed from the journal: {counted(answers.left_over)} that an earlier run left unhandled",
        outcome.signal and not outcome.all_sent and "interrupted",
        outcome.error,
        outcome.lost,
        failure and ("standard output was closed" if closed else f"cannot write standard output: {failure}"),
        answers.rejects and f"the peer rejected {counted(answers.rejects)}",
    ]
    for remark in filter(None, remarks):
        say(str(remark))
    if outcome.lost or failure or not outcome.all_sent:
        verb = "was" if outcome.sent == 1 else "were"
        say(f"{counted(outcome.sent)} {verb} sent" if outcome.sent else "nothing was sent")
    if outcome.error or (failure and not (closed and outcome.all_sent)):
        return 2
    if outcome.lost or answers.rejects:
        return 1
    return 128 + outcome.signal if outcome.signal and not outcome.all_sent else 0
