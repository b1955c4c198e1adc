"""Where the real engine meets the simulation: clocks, sockets, the store's medium, chance and the log."""

import asyncio
import sys
import time
from contextlib import ExitStack, contextmanager
from datetime import datetime
from types import SimpleNamespace
from unittest.mock import patch

import fixengine.journal  # noqa: F401  Loaded on first use otherwise, and so with the real clock.
from fixengine.engine import acceptors, dialer, engine
from fixengine.protocol import queue
from fixengine.session import storage
from fixengine.store import reader, scan, store
from fixengine.system import logs, share, tasks
from tests.simulation import network


class _Task(asyncio.Task):
    """Tasks are cancelled in the order of a set, which must not depend on their addresses."""

    def __init__(self, work, name, context):
        loop = asyncio.get_running_loop()
        self._serial = next(loop.serial)
        super().__init__(work, loop=loop, name=name, context=context.copy())

    def __hash__(self):
        return self._serial


class _Datetime(datetime):
    @staticmethod
    def now(zone):
        return datetime.fromtimestamp(_process().wall_ns() / 1e9, zone)


def _process():
    return asyncio.get_running_loop().process


def _monotonic():
    return asyncio.get_running_loop().time()


def _monotonic_at_work():
    """Each look at the clock takes half of the shortest slice."""
    _process().node.clock.now += share._SHORTEST / 2
    return _monotonic()


@contextmanager
def joined(*, small_pages, tiny_slices=False):
    """With `small_pages`, a few messages take as many reads of the store as a day's would.

    Work takes no time on the simulation's clock, so only with `tiny_slices` does long work ever pause.
    """
    clocks = dict.fromkeys(("monotonic", "perf_counter", "thread_time"), _monotonic)
    clocks["time_ns"] = lambda: _process().wall_ns()
    replacements = [
        (engine, "create_store", lambda *_, **__: _process().store),
        (acceptors, "Listener", network.Listener),
        (dialer, "connect", network.connect),
        (dialer, "random", SimpleNamespace(uniform=lambda *ends: _process().random.uniform(*ends))),
        (store, "datetime", _Datetime),
        (tasks, "start_task", _Task),
        (logs.Log, "_write", lambda _, *line: _process().logged(*line)),
        *(
            (module, name, clock)
            for module_name, module in list(sys.modules.items())
            if module_name.startswith("fixengine.")
            for name, clock in clocks.items()
            if vars(module).get(name) is getattr(time, name)
        ),
    ]
    if small_pages:
        replacements += [(queue, "_HELD_SIZE", 150), (storage, "_MAX_ITEMS", 2), (reader, "READ_SIZE", 250)]
    if tiny_slices:
        replacements += [
            (share, "monotonic", _monotonic_at_work),
            (share, "_LONGEST", share._SHORTEST),
            (scan, "_SLICE", -1),
        ]
    with ExitStack() as stack:
        for replacement in replacements:
            stack.enter_context(patch.object(*replacement))
        yield
