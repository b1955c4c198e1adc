"""What a link needs done that takes time: a reset, a Logon for the hook to sign, a replay."""

import asyncio
from collections.abc import Awaitable, Callable

from fixengine.protocol import Phase
from fixengine.session.environment import Environment
from fixengine.session.line import Line
from fixengine.session.outlet import Outlet
from fixengine.session.replay import replay_some
from fixengine.session.storage import Storage
from fixengine.system.logs import log_failure
from fixengine.system.tasks import Tasks


class LinkWork:
    def __init__(
        self,
        env: Environment,
        outlet: Outlet,
        storage: Storage,
        tasks: Tasks,
        reset: Callable[[], Awaitable[None]],
        on_expired: Callable[[], None],
    ) -> None:
        self._env, self._outlet, self._storage, self._tasks = env, outlet, storage, tasks
        self._reset, self._on_expired = reset, on_expired
        self._task: asyncio.Task[None] | None = None

    def start_if_due(self, line: Line) -> None:
        if line.state.phase is Phase.CLOSED:
            self.cancel()
        elif _due(line) and (self._task is None or self._task.done()):
            self._task = self._tasks.spawn(self._run(line), f"{self._env.name} link")

    def cancel(self) -> None:
        task, self._task = self._task, None
        if task is not None:
            task.cancel()

    async def _run(self, line: Line) -> None:
        env, state = self._env, line.state
        try:
            while _due(line):
                if state.phase is Phase.RESET_DUE:
                    await self._reset()
                    line.link.handshake.reset_done(env.clock.now())
                elif state.phase is Phase.LOGON_DUE:
                    await self._log_on(line)
                else:
                    await self._replay(line)
                line.advance()
        except Exception as error:
            log_failure(env.log, "closing the connection", error, phase=state.phase.name)
            work = "replaying" if line.writer.replays else "logging on"
            line.link.logout.close(f"{type(error).__name__} while {work}")
            line.advance()

    async def _log_on(self, line: Line) -> None:
        now = self._env.clock.now()
        # `prepare_logon` comes last, since it may sign what the others have added.
        logon = self._env.before_send.apply_to_own(line.link.handshake.compose(now))
        try:
            await self._env.handlers.call_hook("prepare_logon", logon)
        except Exception as error:
            self._env.handlers.report_failure("prepare_logon", error)
            raise
        line.link.handshake.send(logon, now)

    async def _replay(self, line: Line) -> None:
        try:
            await replay_some(self._env, line, self._outlet, self._storage)
        finally:
            self._on_expired()


def _due(line: Line) -> bool:
    return line.state.phase in (Phase.RESET_DUE, Phase.LOGON_DUE) or bool(line.writer.replays)
