"""Keeps a forked child, such as a worker of `multiprocessing`, from sharing our descriptors and signals.

A child that held a socket would keep a closed connection open, and one that held the store's lock would keep
the next engine out. A signal sent to a child would reach us through the event loop's wake-up descriptor.
"""

import os
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

_descriptors: dict[int, tuple[int, int]] = {}
"""With the device and inode of each, so that a number that was closed and given out again is left alone."""
_host_handlers: dict[int, Any] = {}
"""For each signal that we catch, what the host did with it before."""
_forking = threading.local()


def keep_from_children(descriptor: int) -> None:
    """In a child the descriptor will lead to /dev/null. It needs no undoing when it is closed."""
    with suppress(OSError):
        _descriptors[descriptor] = _identity(descriptor)


@contextmanager
def signals_kept_from_children(numbers: Sequence[int]) -> Iterator[None]:
    """Enter it before catching these signals. A child then treats them as the host did."""
    _host_handlers.update({number: signal.getsignal(number) or signal.SIG_DFL for number in numbers})
    if signal.SIGINT in numbers and _is_asyncios(_host_handlers[signal.SIGINT]):
        _host_handlers[signal.SIGINT] = signal.default_int_handler
    try:
        yield
    finally:
        _host_handlers.clear()


def _is_asyncios(handler: object) -> bool:
    """asyncio.Runner's handler of SIGINT cancels a task, which in a child would never run again."""
    return getattr(getattr(handler, "func", None), "__module__", "") == "asyncio.runners"


def _identity(descriptor: int) -> tuple[int, int]:
    status = os.fstat(descriptor)
    return status.st_dev, status.st_ino


def _before_fork() -> None:
    # Until the child has let go of the wake-up descriptor, a signal to it must wait.
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, list(_host_handlers))


def _after_fork() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _in_child() -> None:
    try:
        if _host_handlers:
            signal.set_wakeup_fd(-1)
            for number, handler in _host_handlers.items():
                signal.signal(number, handler)
            _host_handlers.clear()
        _release_descriptors()
    finally:
        _after_fork()


def _release_descriptors() -> None:
    """They are replaced and not closed, since the objects that hold them may yet close them."""
    if not _descriptors:
        return
    nowhere = os.open(os.devnull, os.O_RDWR)
    for descriptor, identity in _descriptors.items():
        with suppress(OSError):
            if _identity(descriptor) == identity:
                os.dup2(nowhere, descriptor, inheritable=False)
    _descriptors.clear()
    os.close(nowhere)


os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)
