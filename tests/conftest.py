import logging

import pytest
import structlog
import uvloop
from structlog.testing import LogCapture


def pytest_asyncio_loop_factories(config, item):
    return {"uvloop": uvloop.new_event_loop}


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
