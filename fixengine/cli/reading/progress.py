"""One line on a terminal's standard error that tells how far a long read has come."""

import os
import sys

from fixengine.cli.reading.source import Source
from fixengine.cli.reading.views import printable

_STEP = 8 * 2**20


class Progress:
    def __init__(self) -> None:
        self._wanted = sys.stderr.isatty()
        self._steps = 0
        self._visible = False

    def update(self, source: Source, messages: int) -> None:
        steps = source.position // _STEP
        if self._wanted and steps and steps != self._steps:
            done = f"{source.position / 1e6:,.0f} MB"
            if source.size and source.position <= source.size:
                done = f"{source.position / source.size:.0%} of {source.size / 1e6:,.0f} MB"
            text = f"{done}, {messages:,} found  {printable(source.name)}"
            # A line that wraps could not be wiped.
            width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
            self._write(text[: width - 1])
        self._steps = steps

    def clear(self) -> None:
        if self._visible:
            self._write("")

    def _write(self, text: str) -> None:
        print(f"\r\x1b[K{text}", end="", file=sys.stderr, flush=True)
        self._visible = bool(text)
