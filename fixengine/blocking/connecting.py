"""Runs an engine on a thread for as long as a `with` block lasts."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from fixengine.blocking.client import Client
from fixengine.blocking.loop_thread import LoopThread
from fixengine.engine.engine import Engine
from fixengine.settings import Settings, read_settings
from fixengine.settings.narrowing import only_session


@contextmanager
def connect(
    settings: Settings | str | PathLike[str], session: str | None = None, *, timeout: float | None = 10.0
) -> Iterator[Client]:
    """Log one session on, and out again when the block ends. `settings` may be the path of a file.

    `session` is its name, which is needed if there are several; the others do not run. After `timeout`
    seconds without a logon it raises TimeoutError, with the reason.
    """
    if not isinstance(settings, Settings):
        settings = read_settings(Path(settings))
    engine = Engine(only_session(settings, session))
    (chosen,) = engine.sessions.values()
    # A script has no handlers, and yet the fill of an order from an earlier run must not be rejected.
    engine._handlers.accept_reports()
    with LoopThread() as thread:
        try:
            thread.call(engine.start)
            thread.call(lambda: chosen.wait_logged_on(timeout))
            yield Client(chosen, thread)
        finally:
            thread.call(engine.stop)
