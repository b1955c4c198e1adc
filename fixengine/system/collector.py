"""Settings of the garbage collector, for a process that the engine has to itself."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_THRESHOLD = 50_000
_PYTHONS_OWN = (700, 2000)


@contextmanager
def rare_collections() -> Iterator[None]:
    """Unless the application has made a choice of its own.

    A turn of the loop with a thousand sessions has thousands of short-lived objects. At Python's threshold
    they pass for old ones, and soon bring on a collection that visits every session.
    """
    before = gc.get_threshold()
    if before[0] in _PYTHONS_OWN:
        gc.set_threshold(_THRESHOLD)
    try:
        yield
    finally:
        if before[0] in _PYTHONS_OWN and gc.get_threshold()[0] == _THRESHOLD:
            gc.set_threshold(before[0])
