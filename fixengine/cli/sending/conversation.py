"""One run of `fixengine send` on the loop: log on, send, wait for quiet and log out."""

import asyncio
import signal
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic

from fixengine.cli.reading.views import printable
from fixengine.cli.sending.answers import POLL_SECONDS, Answers
from fixengine.cli.sending.composer import TEST_REQUEST, BadLine, Composer
from fixengine.cli.sending.lines import Line, arriving_lines
from fixengine.cli.traffic.printer import Printer
from fixengine.codec import InvalidMessage, Message
from fixengine.engine.engine import Engine
from fixengine.errors import FixError, NotLoggedOn
from fixengine.events import Disconnected, LogonRefused
from fixengine.session.session import Session

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@dataclass
class Outcome:
    sent: int = 0
    logged_on: bool = False
    all_sent: bool = False
    """On a terminal, that is true whenever nothing typed is waiting."""
    error: str | None = None
    """What was wrong on our side: the input, the store or the logon."""
    lost: str | None = None
    """How the peer went away."""
    signal: int | None = None


def say(text: str) -> None:
    with suppress(OSError):  # Standard error may lead to the same closed pipe as the output.
        print(f"fixengine: {printable(text)}", file=sys.stderr)


class Conversation:
    def __init__(
        self,
        engine: Engine,
        composer: Composer,
        answers: Answers,
        printer: Printer,
        *,
        timeout: float,
        wait: float,
    ) -> None:
        self._engine, self._composer, self._answers, self._printer = engine, composer, answers, printer
        self._timeout, self._wait = timeout, wait
        (self._session,) = engine.sessions.values()
        self._outcome = Outcome()
        self._refusals = 0
        self._over = self._leaving = False
        engine.on(Disconnected)(self._note_disconnect)
        engine.on(LogonRefused)(self._note_refusal)

    async def hold(self, lines: list[Line] | None) -> Outcome:
        """With no `lines`, standard input is sent as it comes."""
        loop, outcome = asyncio.get_running_loop(), self._outcome
        for number in _STOP_SIGNALS:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # As under nohup.
                loop.add_signal_handler(number, self._interrupt, number)
        talking = asyncio.create_task(self._talk(lines))
        try:
            while not (talking.done() or self._over or self._printer.failure):
                await asyncio.wait([talking], timeout=POLL_SECONDS)
            talking.cancel()
            with suppress(asyncio.CancelledError):
                await talking
        except FixError as error:
            outcome.error = str(error)
        finally:
            self._leaving, self._answers.hurried = self._session.logged_on, True
            await self._engine.stop()
            for number in _STOP_SIGNALS:
                loop.remove_signal_handler(number)
        return outcome

    async def _talk(self, lines: list[Line] | None) -> None:
        outcome = self._outcome
        await self._log_on()
        try:
            await (self._send_arriving() if lines is None else self._send_lines(lines))
            outcome.all_sent = True
        except NotLoggedOn:
            outcome.lost = outcome.lost or "the line dropped"
            return
        except FixError as error:
            outcome.error = str(error)
        if outcome.sent or outcome.all_sent:
            await self._wait_for_quiet()

    async def _log_on(self) -> None:
        session = self._session
        await self._engine.start()
        if session._endpoint.pipeline is None:
            raise FixError("a running engine owns the store, and with it the sequence numbers; stop it first")
        if session.address is not None:
            say(f"waiting on {session.address} for {session.settings.target_comp_id} to log on")
        try:
            await session.wait_logged_on(self._timeout)
        except TimeoutError as error:
            raise FixError(str(error)) from None
        self._outcome.logged_on = True

    async def _send_arriving(self) -> None:
        on_terminal = sys.stdin.isatty()
        if on_terminal:
            say("logged on: type one message a line, and end with Ctrl-D")
        batches: Iterator[list[Line]] = arriving_lines()
        while True:
            self._outcome.all_sent = on_terminal
            if (batch := await asyncio.to_thread(next, batches, None)) is None:
                return
            self._outcome.all_sent = False
            for line in batch:
                try:
                    await self._send_lines([line])
                except BadLine as error:
                    if not on_terminal:
                        raise
                    say(str(error))

    async def _send_lines(self, lines: list[Line]) -> None:
        for line in lines:
            await self._answers.wait_for_room()
            # Composed again, so that `now` is the time of sending.
            for message in self._composer.compose(line):
                try:
                    await self._send(message)
                except InvalidMessage as error:  # Only the peer's Logon tells its MaxMessageSize.
                    raise BadLine(line, error) from None
            # `send` need not suspend, and answers and Heartbeats must have their turn.
            await asyncio.sleep(0)

    async def _send(self, message: Message) -> None:
        session, answers = self._session, self._answers
        # With `queue_offline`, a message would be accepted off line and leave in some later run.
        if not session.logged_on or self._outcome.lost:
            raise NotLoggedOn
        answers.first_seq_num = answers.first_seq_num or session.next_out
        if message.msg_type != TEST_REQUEST:
            await session.send(message)
            self._outcome.sent += 1
            return
        self._outcome.sent += 1
        answers.awaits_heartbeat = True
        try:
            seconds = await session.ping(self._timeout)
        except TimeoutError:
            self._outcome.lost = f"no Heartbeat answered the TestRequest within {self._timeout:g} s"
            raise NotLoggedOn from None
        finally:
            answers.awaits_heartbeat = False
        say(f"the TestRequest was answered in {seconds * 1000:.1f} ms")

    async def _wait_for_quiet(self) -> None:
        """Time does not count while messages of ours wait to leave, or the peer's wait to be read."""
        await self._session.flush()
        busy = monotonic()
        while True:
            status = self._session._endpoint.status()
            if status.rate_limit_queue or status.write_buffer or self._printer.full:
                busy = monotonic()
            elif monotonic() - max(busy, self._answers.latest) >= self._wait:
                return
            await asyncio.sleep(POLL_SECONDS)

    def _interrupt(self, number: int) -> None:
        self._outcome.signal, self._over = number, True

    async def _note_disconnect(self, _session: Session, event: Disconnected) -> None:
        if not self._leaving:
            self._outcome.lost, self._over = f"the line dropped: {event.reason}", True
        elif event.logout is None:
            say("the peer did not confirm the Logout")

    async def _note_refusal(self, session: Session, event: LogonRefused) -> None:
        """A Logout is a deliberate answer. Trying again would use numbers, and may lock the account."""
        self._refusals += event.logout is not None
        if 0 < len(session.settings.connect) <= self._refusals and not self._outcome.logged_on:
            self._outcome.error, self._over = f"the Logon was refused: {event.reason}", True
