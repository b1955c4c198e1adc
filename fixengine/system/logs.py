"""Logging that a peer cannot flood, that cannot leak a secret, and that cannot stop the engine."""

import re
import traceback
from collections.abc import Iterable
from contextlib import suppress
from time import monotonic
from typing import Any

from fixengine._logger import get_logger
from fixengine.codec.wire import SECRET_TAGS

_WARNINGS_A_MINUTE = 60


class Log:
    """The "fixengine" logger of structlog. A line that cannot be written, as on a full disk, is dropped."""

    def __init__(self, mask_tags: Iterable[int] = (), /, **context: object) -> None:
        self._secrets = SECRET_TAGS.union(mask_tags)
        self._context = context

    def bind(self, **context: object) -> "Log":
        return Log(self._secrets, **self._context | context)

    def info(self, event: str, **context: object) -> None:
        self._write("info", event, context)

    def warning(self, event: str, **context: object) -> None:
        self._write("warning", event, context)

    def error(self, event: str, **context: object) -> None:
        self._write("error", event, context)

    def _write(self, level: str, event: str, context: dict[str, object]) -> None:
        if isinstance(text := context.get("exception"), str):
            context["exception"] = _masked(text, self._secrets)
        # ValueError is a closed stream, or text that its encoding lacks.
        with suppress(OSError, ValueError):
            getattr(get_logger(**self._context), level)(event, **context)


class Warnings:
    """Logs what a peer can cause at will, at a rate that it cannot."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._minute_ends = 0.0
        self._count = 0

    def __call__(self, event: str, **context: object) -> None:
        if (now := monotonic()) > self._minute_ends:
            self._minute_ends, self._count = now + 60, 0
        self._count += 1
        if self._count <= _WARNINGS_A_MINUTE:
            self._log.warning(event, **context)
        elif self._count == _WARNINGS_A_MINUTE + 1:
            self._log.warning("too many warnings; dropping the rest of this minute's")


def _masked(text: str, tags: Iterable[int]) -> str:
    """An application's exception may quote a message, as its repr or as its bytes."""
    tag = "|".join(map(str, tags))
    text = re.sub(rf"""\b({tag}): b?(['"])(?:\\.|(?!\2).)*\2""", r"\1: '***'", text)
    return re.sub(rf"((?:\x01|\\x01|\|)(?:{tag})=)(?:(?!\\x01)[^\x01\n])*", r"\1***", text)


def log_failure(log: Any, event: str, error: BaseException, **context: object) -> None:
    """Log a traceback as text. Given `exc_info`, some renderers add local variables, secrets among them."""
    log.error(event, exception="".join(traceback.format_exception(error)).rstrip(), **context)
