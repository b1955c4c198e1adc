"""Opens, closes and resets a session when its settings say so."""

import asyncio
from datetime import datetime

from fixengine.runtime.driver import Driver

_LONGEST_SLEEP = 30.0
"""Timers follow the monotonic clock; this bounds the error when the wall clock jumps."""


def begin(driver: Driver) -> None:
    """Settle the present state before any connection is made, such as a reset that fell due while down."""
    now = driver.core.clock.now().utc
    hours = driver.settings.hours
    driver.in_hours = hours is None or hours.is_open(now)
    if _reset_due(driver, now):
        driver.periods.reset_soon()


async def keep(driver: Driver) -> None:
    hours, reset_at, clock = driver.settings.hours, driver.settings.reset_at, driver.core.clock
    while True:
        await driver.changed.until(lambda: driver.periods.settled)
        now = clock.now().utc
        driver.in_hours = hours is None or hours.is_open(now)
        driver.changed.notify()
        if not driver.in_hours:
            await driver.log_out("End of session hours")
        if _reset_due(driver, now):
            with driver.periods.changing():
                await driver.log_out("Scheduled sequence reset")
                await driver.periods.reset()
        changes = ([hours.next_change(now)] if hours else []) + ([reset_at.next(now)] if reset_at else [])
        wait = (min(changes) - clock.now().utc).total_seconds()
        await asyncio.sleep(min(max(wait, 0.01), _LONGEST_SLEEP))


def _reset_due(driver: Driver, now: datetime) -> bool:
    reset_at = driver.settings.reset_at
    return reset_at is not None and reset_at.last(now) > driver.ledger.started
