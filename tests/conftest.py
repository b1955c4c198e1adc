import asyncio
import logging

import pytest
import structlog
import uvloop
from structlog.testing import LogCapture


def eager_loop():
    loop = asyncio.SelectorEventLoop()
    loop.set_task_factory(asyncio.eager_task_factory)
    return loop


def pytest_asyncio_loop_factories(config, item):
    loops = {"uvloop": uvloop.new_event_loop}
    if item.path.parent.name in ("protocol", "session") and hasattr(asyncio, "eager_task_factory"):
        loops["eager"] = eager_loop
    return loops


@pytest.fixture(autouse=True)
def logs():
    """What the engine logs, as dicts. A failure in a callback or a background task fails the test."""
    capture, leaked = LogCapture(), []
    handler = logging.Handler(logging.ERROR)
    handler.emit = lambda record: leaked.append(handler.format(record))
    logging.getLogger("asyncio").addHandler(handler)
    structlog.configure(processors=[capture])
    yield capture.entries
    structlog.reset_defaults()
    logging.getLogger("asyncio").removeHandler(handler)
    assert not leaked
    assert not [entry for entry in capture.entries if entry["event"] == "task failed"]
