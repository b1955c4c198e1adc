"""Times a TestRequest's round trip."""

from fixengine.errors import NotLoggedOn
from fixengine.protocol.phase import STAYING
from fixengine.session.environment import Environment
from fixengine.session.outlet import Outlet


async def ping(env: Environment, outlet: Outlet) -> float:
    line, answers = outlet.line, list[float]()

    def has_ended() -> bool:
        return line is None or outlet.line is not line or not line.state.logged_on

    def note_answer(seconds: float) -> None:
        answers.append(seconds)
        env.changed.notify()

    if line is not None:
        # Nothing live is written during a replay, nor between the Logons of a reset.
        await outlet.room.until(
            lambda: has_ended() or (line.state.phase in STAYING and not line.writer.replays)
        )
    if line is None or has_ended():
        raise NotLoggedOn(f"session {env.name!r} is not logged on")
    with line.link.pings.sent(env.clock.now(), note_answer):
        line.advance()
        await env.changed.until(lambda: answers or outlet.line is not line)
    if not answers:
        raise NotLoggedOn(f"session {env.name!r} disconnected: {line.link.logout.reason}")
    return answers[0]
