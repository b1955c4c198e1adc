"""Answers a ResendRequest from the store."""

import asyncio

from fixengine.session.environment import Environment
from fixengine.session.line import Line
from fixengine.session.outlet import Outlet
from fixengine.session.storage import Storage
from fixengine.store import StoredMessage
from fixengine.store.values import Cause
from fixengine.system.logs import log_failure


async def still_wanted(env: Environment, frame: bytes) -> bool:
    """Ask `before_resend`. Only the application's clear word may withhold a message."""
    if not env.handlers.has_hook("before_resend"):
        return True
    try:
        return await env.handlers.call_hook("before_resend", env.dialect.read_sent(frame)) is not False
    except Exception as error:
        log_failure(env.log, "before_resend failed", error)
        env.handlers.report_failure("before_resend", error)
        return True


async def replay_some(env: Environment, line: Line, outlet: Outlet, storage: Storage) -> None:
    """Replay what one read of the store yields, so that memory stays flat however long the range."""
    writer = line.writer
    replay = writer.replays[0]

    def abandoned() -> bool:
        return not writer.replays or writer.replays[0] is not replay

    def may_go_on() -> bool:
        return abandoned() or outlet.has_room(replaying=True)

    messages = await storage.read_sent(replay.unread, replay.end) if replay.unread <= replay.end else []
    for stored in messages:
        due = not abandoned() and writer.is_due(stored)
        too_large = due and _is_too_large(env, outlet, stored)
        wanted = due and not too_large and await still_wanted(env, stored.data)
        if env.slices.due:
            await env.slices.rest()
        if wanted and not may_go_on():
            await outlet.room.until(may_go_on)
        if abandoned():
            return
        was_covered = replay.uncovered >= replay.unread
        if wanted:
            writer.resend(stored, env.clock.now())
        elif due:
            writer.withhold(stored, Cause.TOO_LARGE if too_large else Cause.WITHHELD)
        else:
            writer.pass_over(stored.seq_num)
        storage.mark_for_commit()
        if was_covered and not wanted:
            # There is now something to gap-fill, which stands in for a Heartbeat if one falls due.
            line.advance()
    if (not messages or replay.unread > replay.end) and not abandoned():
        writer.end_replay(env.clock.now())
        outlet.room.notify()
    line.advance()
    await asyncio.sleep(0)


def _is_too_large(env: Environment, outlet: Outlet, stored: StoredMessage) -> bool:
    """The limit may have been lowered since a message was routed. The peer would ask for it without end."""
    if stored.note is None or stored.note.origin is None or outlet.fits_replayed(len(stored.data)):
        return False
    env.warn("too large to replay", seq_num=stored.seq_num, limit=outlet.max_size)
    return True
