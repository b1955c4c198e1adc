"""What a link asks of its driver that takes time: a reset, a Logon for the hook to sign, a replay."""

from __future__ import annotations

import asyncio
from typing import TYPE_CHECKING

from fixengine.protocol import Link, Phase
from fixengine.protocol.writer import replayable
from fixengine.system.logs import log_failure

if TYPE_CHECKING:
    from fixengine.runtime.driver import Driver


def due(link: Link) -> bool:
    return link.phase is Phase.RESET_DUE or link.phase is Phase.LOGON_DUE or bool(link.writer.replays)


async def attend(driver: Driver, link: Link) -> None:
    """Cancelled when the link closes."""
    try:
        while due(link):
            if link.phase is Phase.RESET_DUE:
                await driver.periods.reset()
                link.handshake.reset_done(driver.core.clock.now())
            elif link.phase is Phase.LOGON_DUE:
                await _log_on(driver, link)
            else:
                await _replay_some(driver, link)
            driver.advance()
    except Exception as error:
        log_failure(driver.log, "closing the connection", error, phase=link.phase.name)
        link.close(f"{type(error).__name__} while {'replaying' if link.writer.replays else 'logging on'}")
        driver.advance()


async def _log_on(driver: Driver, link: Link) -> None:
    now = driver.core.clock.now()
    logon = link.handshake.compose(now)
    if (hook := driver.core.handlers.hooks.get("prepare_logon")) is not None:
        await hook(driver.session, logon)
    link.handshake.send(logon, now)


async def _replay_some(driver: Driver, link: Link) -> None:
    """Replay what one read of the store yields, so that memory stays flat however long the range."""
    writer, sender, clock = link.writer, driver.sender, driver.core.clock
    replay = writer.replays[0]
    hook = driver.core.handlers.hooks.get("before_resend")

    def abandoned() -> bool:
        return not writer.replays or writer.replays[0] is not replay

    def room() -> bool:
        return abandoned() or sender.has_room(replaying=True)

    stored = await driver.read_stored(replay.unread, replay.end) if replay.unread <= replay.end else []
    for seq_num, data, _ in stored:
        wanted = replayable(data)
        if wanted and hook is not None:
            try:
                wanted = await hook(driver.session, driver.read_back(data)) is not False
            except Exception as error:
                # Only the application's clear word may withhold a message.
                log_failure(driver.log, "before_resend failed", error, seq_num=seq_num)
        if wanted and not room():
            await sender.room.until(room)
        if abandoned():
            return
        if wanted:
            writer.resend(seq_num, data, clock.now())
            driver.touch()
        else:
            writer.pass_over(seq_num)
    if (not stored or replay.unread > replay.end) and not abandoned():
        writer.end_replay(clock.now())
        sender.room.notify()
    driver.advance()
    await asyncio.sleep(0)
