"""Opens, closes and resets a session when its settings say so."""

import asyncio
from datetime import datetime

from fixengine.session.endpoint import Endpoint
from fixengine.session.pipeline import Pipeline
from fixengine.settings import ResetTime
from fixengine.system.clock import Clock

_LONGEST_SLEEP = 30.0
"""Timers follow the monotonic clock; this bounds the error when the wall clock jumps."""


class Timetable:
    def __init__(self, endpoint: Endpoint, pipeline: Pipeline, clock: Clock) -> None:
        self._endpoint, self._pipeline, self._clock = endpoint, pipeline, clock
        self._settings = endpoint.settings

    def catch_up(self) -> None:
        """Before any connection is made: a reset may have fallen due while the engine was down."""
        now, settings, periods = self._clock.now().utc, self._settings, self._pipeline.periods
        self._endpoint.set_in_hours(self._in_hours(now))
        if self._owed(settings.reset_at, now):
            periods.reset_soon()
        elif moment := self._owed(settings.reset_again_at, now):
            periods.reset_soon_unless_used_since(moment)

    async def keep(self) -> None:
        endpoint, pipeline, settings = self._endpoint, self._pipeline, self._settings
        now = self._clock.now().utc
        while True:
            await endpoint.changed.until(lambda: pipeline.periods.steady)
            before, now = now, self._clock.now().utc
            endpoint.set_in_hours(self._in_hours(now))
            if not endpoint.in_hours:
                await pipeline.log_out("End of session hours")
            if self._owed(settings.reset_at, now) or self._owed(settings.reset_again_at, now):
                with pipeline.periods.changing():
                    await pipeline.log_out("Scheduled sequence reset")
                    await pipeline.periods.reset()
            # Only as its time passes. If it is missed, both sides simply keep their numbers.
            if (moment := self._owed(settings.reset_in_session_at, now)) and moment > before:
                pipeline.periods.begin_reset_with_peer()
            wait = (self._next_change(now) - self._clock.now().utc).total_seconds()
            await asyncio.sleep(min(max(wait, 0.01), _LONGEST_SLEEP))

    def _in_hours(self, now: datetime) -> bool:
        return self._settings.hours is None or self._settings.hours.is_open(now)

    def _owed(self, reset: ResetTime | None, now: datetime) -> datetime | None:
        """Its latest time, unless the numbers have been reset since."""
        moment = reset.last(now) if reset else None
        return moment if moment and self._pipeline.periods.began_before(moment) else None

    def _next_change(self, now: datetime) -> datetime:
        settings = self._settings
        resets = (settings.reset_at, settings.reset_again_at, settings.reset_in_session_at)
        changes = [reset.next(now) for reset in resets if reset]
        return min([*changes, settings.hours.next_change(now)] if settings.hours else changes)
