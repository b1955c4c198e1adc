"""Logs sessions out, and gives their handlers time to finish what was read."""

import asyncio
from collections.abc import Sequence

from fixengine.protocol import Barrier
from fixengine.session.endpoint import Endpoint
from fixengine.session.pipeline import Pipeline

_STALLED = 5.0
"""So long without a message going back means a stuck handler or a failing store, and not a busy loop."""


async def wind_down(endpoint: Endpoint, timeout: float, after: Barrier | None = None) -> None:
    if (pipeline := endpoint.pipeline) is None:
        return
    pipeline.leave(None, after)

    def finished() -> bool:
        handled = (not pipeline.ledger.inbox.items and pipeline.periods.steady) or not pipeline.handling
        return (pipeline.line is None and handled) or pipeline.storage.failure is not None

    await endpoint.changed.within(timeout, lambda: finished() or pipeline.waits_for_logon)
    if pipeline.line and not finished():
        pipeline.leave_now()
        await endpoint.changed.within(endpoint.settings.logout_timeout, lambda: pipeline.line is None)


async def wind_down_for_good(endpoint: Endpoint, timeout: float) -> None:
    """The session may never be back, so the perishable messages that were routed to it go back now."""
    if (pipeline := endpoint.pipeline) is None:
        return
    pipeline.relay.close()
    await wind_down(endpoint, timeout)
    if pipeline.line is not None:
        pipeline.line.connection.abort("the session was removed")
    outbox, before = pipeline.ledger.outbox, None

    def all_returned() -> bool:
        return not outbox.notices.length and (pipeline.periods.steady or not outbox.routed)

    # For as long as it makes progress: there may be very many.
    while not all_returned() and before != (before := (outbox.waiting.length, outbox.notices.length)):
        await endpoint.changed.within(_STALLED, all_returned)


async def wind_down_all(endpoints: Sequence[Endpoint], timeout: float) -> None:
    """No Logout leaves while another session is handling what it had read, which may be for this one."""
    running = [(endpoint, pipeline) for endpoint in endpoints if (pipeline := endpoint.pipeline) is not None]
    backlogs = [pipeline.prepare_to_stop() for _, pipeline in running]
    all_handled = Barrier(passed=all(backlog.passed for backlog in backlogs))

    async def release_logouts() -> None:
        for (endpoint, pipeline), backlog in zip(running, backlogs, strict=True):
            await _wait_for(backlog, endpoint, pipeline)
        all_handled.passed = True
        for _, pipeline in running:
            pipeline.advance()

    releasing = asyncio.create_task(release_logouts())
    try:
        await asyncio.gather(*(wind_down(endpoint, timeout, all_handled) for endpoint in endpoints))
    finally:
        releasing.cancel()
        await asyncio.wait([releasing])


async def _wait_for(backlog: Barrier, endpoint: Endpoint, pipeline: Pipeline) -> None:
    await endpoint.changed.until(lambda: backlog.passed or pipeline.waits_for_logon or not pipeline.handling)
