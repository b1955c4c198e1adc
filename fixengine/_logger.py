"""Where the engine's log lines go, without changing the host's logging."""

import logging
from typing import Any


def get_logger(**context: object) -> Any:
    """Ask anew for each line, since the host may set its logging up at any time."""
    # Imported on first use: with rich installed it takes a sixth of the time to start listening.
    import structlog

    standard = logging.getLogger("fixengine")
    if structlog.is_configured() or not standard.hasHandlers():
        return structlog.get_logger("fixengine", **context)
    # A host that knows only the standard library. Left alone, structlog would print past its handlers.
    return structlog.wrap_logger(standard, [_as_line], structlog.stdlib.BoundLogger).bind(**context)


def _as_line(_logger: object, _level: str, entry: Any) -> str:
    event, traceback = entry.pop("event"), entry.pop("exception", None)
    line = " ".join([event, *(f"{key}={value!r}" for key, value in entry.items())])
    return f"{line}\n{traceback}" if traceback else line
