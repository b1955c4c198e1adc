"""`fixengine run`: the host program for an engine, which loads the application and sets up the logs."""

import argparse
import asyncio
import inspect
import logging
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

import structlog
import uvloop
from structlog.typing import Processor

from fixengine._spelling import did_you_mean
from fixengine.cli.reading.options import add_view_options
from fixengine.engine.engine import Engine
from fixengine.errors import FixError
from fixengine.system.logs import Log, log_failure

_log = structlog.get_logger("fixengine")
_PATIENCE = 5.0
"""How long an async application may take to set up before we say what the engine is waiting for."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "It runs until SIGINT or SIGTERM, which log out first. Logs go to standard error. "
        "The exit status is 2 if the settings or the application cannot be used."
    )
    parser.add_argument("settings", type=Path, metavar="SETTINGS", help="a TOML file or a QuickFIX .cfg")
    parser.add_argument(
        "--app",
        metavar="MODULE:FUNCTION",
        help="a function that gets the engine before it starts, and registers handlers; it may be async. "
        "MODULE is found from the working directory, or is the path of a .py file",
    )
    add_log_options(parser, "info")
    group = parser.add_argument_group("printing the traffic")
    group.add_argument(
        "-p",
        "--print",
        action="store_true",
        help="print the messages of all sessions, in both directions, on standard output as `decode` does",
    )
    add_view_options(group)


def add_log_options(parser: argparse.ArgumentParser, level: str) -> None:
    parser.add_argument(
        "--log-level",
        type=str.lower,
        choices=("debug", "info", "warning", "error"),
        default=level,
        help=f"the least that is logged (default: {level})",
    )
    parser.add_argument(
        "--log-format", choices=("text", "json"), default="text", help="json is one object a line"
    )


def run(args: argparse.Namespace) -> int:
    if not args.print and (args.oneline or args.json or args.mask or args.color != "auto"):
        raise FixError("--oneline, --json, --color and --mask say how messages are printed: add --print")
    set_up_logs(args.log_level, as_json=args.log_format == "json")
    engine = Engine.from_file(args.settings)
    with (
        _printing(engine, args) if args.print else nullcontext(),
        asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner,
    ):
        runner.run(_host(engine, args.app))
    return 0


@contextmanager
def _printing(engine: Engine, args: argparse.Namespace) -> Iterator[None]:
    from fixengine.cli.traffic.printer import Printer
    from fixengine.cli.traffic.renderer import Renderer

    def give_up(error: Exception) -> None:
        Log().warning("cannot print messages any more; the engine goes on", error=str(error))

    printer = Printer(Renderer(engine._own_dictionaries(), args), give_up)
    engine._roster.taps.append(printer.tap)
    try:
        yield
    finally:
        printer.close(patient=False)


def set_up_logs(level: str, *, as_json: bool = False) -> None:
    """One format on standard error, for structlog and for libraries that use `logging`."""
    stamp: list[Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.format_exc_info,
    ]
    render: Processor = structlog.processors.JSONRenderer()
    if not as_json:
        # Quoted, since values hold a peer's text, which must not reach the terminal as control codes.
        render = structlog.dev.ConsoleRenderer(
            colors=sys.stderr.isatty(),
            repr_native_str=True,
            sort_keys=False,
            exception_formatter=structlog.dev.plain_traceback,
        )
    number = logging.getLevelNamesMapping()[level.upper()]
    structlog.configure(
        processors=[*stamp, render],
        wrapper_class=structlog.make_filtering_bound_logger(number),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
    )
    handler = logging.StreamHandler()
    handler.setFormatter(structlog.stdlib.ProcessorFormatter(render, foreign_pre_chain=stamp))
    logging.basicConfig(level=number, handlers=[handler])


async def _host(engine: Engine, app: str | None) -> None:
    """The application is set up inside the loop, so that it can open connections and start tasks."""
    if app is not None:
        function = _load(app)
        with _blaming(app):
            if inspect.isawaitable(setting_up := function(engine)):
                reminder = asyncio.get_running_loop().call_later(
                    _PATIENCE, lambda: _log.warning("the engine starts when this function returns", app=app)
                )
                await setting_up
                reminder.cancel()
    await engine._serve()


def _load(app: str) -> Callable[[Engine], object]:
    source, _, name = app.rpartition(":")
    if not source or not name:
        raise FixError(f"--app {app}: should be MODULE:FUNCTION or FILE.py:FUNCTION, such as broker:setup")
    module = _import_file(app, Path(source)) if source.endswith(".py") else _import_module(app, source)
    if not hasattr(module, name):
        known = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        where = getattr(module, "__file__", None) or source
        raise FixError(f'--app {app}: {where} has no function "{name}"{did_you_mean(name, known)}')
    function: Callable[[Engine], object] = getattr(module, name)
    try:
        inspect.signature(function).bind(None)
    except (TypeError, ValueError):
        raise FixError(f"--app {app}: {name} should be a function of one argument, the engine") from None
    return function


def _import_module(app: str, name: str) -> ModuleType:
    if not all(part.isidentifier() for part in name.replace("-", "_").split(".")):
        raise FixError(f'--app {app}: "{name}" is neither the name of a module nor a .py file')
    sys.path.insert(0, str(Path.cwd()))
    with _blaming(app):
        try:
            return import_module(name)
        except ModuleNotFoundError as error:
            if not f"{name}.".startswith(f"{error.name}."):
                raise  # The module is there, and something that it imports is not.
    raise FixError(f'--app {app}: no module "{name}" is in {Path.cwd()} or installed')


def _import_file(app: str, path: Path) -> ModuleType:
    path = path.absolute()
    # A file may share its name with a module that is in use.
    name = f"_app_{path.stem}" if path.stem in sys.modules else path.stem
    spec = spec_from_file_location(name, path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise FixError(f"--app {app}: there is no file {path}")
    sys.path.insert(0, str(path.parent))
    module = sys.modules[name] = module_from_spec(spec)
    with _blaming(app):
        spec.loader.exec_module(module)
    return module


@contextmanager
def _blaming(app: str) -> Iterator[None]:
    """Turn a failure of the application's own code into one line that says where it was."""
    try:
        yield
    except Exception as error:
        if logging.getLogger().isEnabledFor(logging.DEBUG):
            log_failure(_log, "the application failed", error)
        ours = (f"{Path(__file__).parents[1]}/", str(Path(inspect.__file__).parent), "<")
        frames = [f for f in traceback.extract_tb(error.__traceback__) if not f.filename.startswith(ours)]
        where = f"{frames[-1].filename}, line {frames[-1].lineno}: " if frames else ""
        raise FixError(f"--app {app}: {where}{type(error).__name__}: {error}") from None
