"""Opens, closes and resets a session when its settings say so."""

import asyncio
from datetime import datetime

from fixengine.session.endpoint import Endpoint
from fixengine.session.pipeline import Pipeline
from fixengine.system.clock import Clock

_LONGEST_SLEEP = 30.0
"""Timers follow the monotonic clock; this bounds the error when the wall clock jumps."""


class Timetable:
    def __init__(self, endpoint: Endpoint, pipeline: Pipeline, clock: Clock) -> None:
        self._endpoint, self._pipeline, self._clock = endpoint, pipeline, clock
        self._hours, self._reset_at = endpoint.settings.hours, endpoint.settings.reset_at

    def catch_up(self) -> None:
        """Before any connection is made: a reset may have fallen due while the engine was down."""
        now = self._clock.now().utc
        self._endpoint.set_in_hours(self._hours is None or self._hours.is_open(now))
        if self._reset_due(now):
            self._pipeline.periods.reset_soon()

    async def keep(self) -> None:
        endpoint, pipeline, hours, reset_at = self._endpoint, self._pipeline, self._hours, self._reset_at
        while True:
            await endpoint.changed.until(lambda: pipeline.periods.steady)
            now = self._clock.now().utc
            endpoint.set_in_hours(hours is None or hours.is_open(now))
            if not endpoint.in_hours:
                await pipeline.log_out("End of session hours")
            if self._reset_due(now):
                with pipeline.periods.changing():
                    await pipeline.log_out("Scheduled sequence reset")
                    await pipeline.periods.reset()
            changes = ([hours.next_change(now)] if hours else []) + ([reset_at.next(now)] if reset_at else [])
            wait = (min(changes) - self._clock.now().utc).total_seconds()
            await asyncio.sleep(min(max(wait, 0.01), _LONGEST_SLEEP))

    def _reset_due(self, now: datetime) -> bool:
        return self._reset_at is not None and self._reset_at.last(now) > self._pipeline.ledger.started
