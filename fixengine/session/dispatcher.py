"""Works through one session's inbox, one item at a time and in order.

An item leaves the inbox with no suspension after its handler's replies, so one commit holds both or neither.
"""

import asyncio
from collections.abc import Callable
from time import monotonic

from fixengine.codec import Received
from fixengine.events import Event
from fixengine.protocol import Barrier, EarlyReject, Inbox, Item, Job, Recovered, Refusal, Skipped
from fixengine.session.announcer import Announcer
from fixengine.session.deliveries import Deliveries
from fixengine.session.rejects import Rejects
from fixengine.session.stats import Latencies
from fixengine.session.storage import Storage
from fixengine.session.wakeup import Wakeup

_TIME_SLICE = 0.005
"""How long one session's handlers may keep the loop from the others."""


class Dispatcher:
    def __init__(
        self,
        inbox: Inbox,
        wakeup: Wakeup,
        deliveries: Deliveries,
        announcer: Announcer,
        rejects: Rejects,
        storage: Storage,
        latencies: Latencies | None,
        on_barrier: Callable[[], None],
    ) -> None:
        self._inbox, self._wakeup, self._storage = inbox, wakeup, storage
        self._deliveries, self._announcer, self._rejects = deliveries, announcer, rejects
        self._latencies, self._on_barrier = latencies, on_barrier

    async def run(self) -> None:
        """Until it is cancelled."""
        inbox, items, wakeup, latencies = self._inbox, self._inbox.items, self._wakeup, self._latencies
        deliver, mark_for_commit = self._deliveries.deliver, self._storage.mark_for_commit
        task = asyncio.current_task()
        assert task is not None
        while True:
            await (wakeup.give_way() if items else wakeup.sleep())
            wakeup.running()
            started = monotonic()
            yield_at = started + _TIME_SLICE
            while items:
                # Before Python 3.13, a TaskGroup that fails leaves its task marked as being cancelled.
                while task.cancelling():
                    task.uncancel()
                item = items[0]
                await (deliver(item) if type(item) is Received else self._handle(item))
                inbox.pop()
                mark_for_commit()
                if type(item) is Barrier:
                    self._on_barrier()
                now = monotonic()
                if latencies is not None and type(item) is not Job:
                    latencies.observe(now - started)
                started = now
                if now > yield_at:
                    break

    async def _handle(self, item: Item) -> None:
        match item:
            case Recovered():
                await self._deliveries.deliver_recovered(item)
            case Refusal():
                self._rejects.refuse(item)
            case EarlyReject():
                self._rejects.report(item.reject.message)
            case Skipped():
                await self._announcer.announce(item.event)
            case Job():
                await item.run()
            case Event():
                await self._announcer.announce(item)
