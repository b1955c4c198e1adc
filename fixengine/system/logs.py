"""Logging that a peer cannot flood, that cannot leak a secret, and that cannot stop the engine."""

import traceback
from collections.abc import Iterable
from contextlib import suppress
from time import monotonic
from typing import Any

from fixengine._logger import get_logger
from fixengine.codec.masked_values import masked_values_in_frame, without_values
from fixengine.system.masking import masker_for

_WARNINGS_A_MINUTE = 60
_FREE_TEXT = ("exception", "error", "fault", "reason", "text")
"""The parts of a line in which the application or the peer may quote a message."""


class Log:
    """The "fixengine" logger of structlog. A line that cannot be written, as on a full disk, is dropped.

    A line may be given `about`, the frame that it concerns. That is not logged, but the values of its masked
    fields are masked even where they are quoted alone, as in a KeyError.
    """

    def __init__(
        self, mask_tags: Iterable[int] = (), names: Iterable[str] = (), /, **context: object
    ) -> None:
        """`names` are what the session's dictionaries call its `mask_tags`."""
        self._masker = masker_for(frozenset(mask_tags), frozenset(names))
        self._context = context

    def bind(self, **context: object) -> "Log":
        return Log(self._masker.tags, self._masker.names, **self._context | context)

    def also_mask(self, other: "Log") -> None:
        """From now on, mask what another session's log does, since its messages come this way."""
        ours, theirs = self._masker, other._masker
        if not (theirs.tags <= ours.tags and theirs.names <= ours.names):
            self._masker = masker_for(ours.tags | theirs.tags, ours.names | theirs.names)

    def info(self, event: str, **context: object) -> None:
        self._write("info", event, context)

    def warning(self, event: str, **context: object) -> None:
        self._write("warning", event, context)

    def error(self, event: str, **context: object) -> None:
        self._write("error", event, context)

    def _write(self, level: str, event: str, context: dict[str, object]) -> None:
        frame, masker = context.pop("about", None), self._masker
        values = masked_values_in_frame(frame, masker.tags) if isinstance(frame, bytes) else ()
        for key in _FREE_TEXT:
            if isinstance(text := context.get(key), str):
                context[key] = without_values(masker.mask(text), values)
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


def log_failure(log: Any, event: str, error: BaseException, **context: object) -> None:
    """Log a traceback as text. Given `exc_info`, some renderers add local variables, secrets among them."""
    log.error(event, exception="".join(traceback.format_exception(error)).rstrip(), **context)
