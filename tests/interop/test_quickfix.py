"""Against real QuickFIX, which validates all that it receives. `role` is our engine's."""

from contextlib import asynccontextmanager
from importlib.util import find_spec

import pytest

from fixengine import Engine
from fixengine.events import Disconnected, GapDetected, NumbersReset, RejectReceived, RejectSent
from tests.interop.harness import OPPOSITE, QuickFix, Side, write_dictionaries
from tests.interop.messages import FIELDS, VERSIONS, body, report, sample
from tests.support import eventually, free_port, record

pytestmark = pytest.mark.skipif(find_spec("quickfix") is None, reason="needs the quickfix-tls package")


@pytest.fixture(params=["acceptor", "initiator"])
def sides(request, tmp_path):
    write_dictionaries(tmp_path)
    port, roles = free_port(), (request.param, OPPOSITE[request.param])
    return lambda versions=("FIX.5.0SP2",): [Side(tmp_path, role, port, versions) for role in roles]


class Ours:
    def __init__(self, side):
        self.engine = Engine.from_file(side.path)
        self.session = self.engine.sessions[side.name()]
        self.messages, self._events = record(self.engine, "*"), record(self.engine)

    def events(self, *kinds):
        return [event for event in self._events if isinstance(event, kinds)]

    async def logged_on(self):
        await eventually(lambda: all(session.logged_on for session in self.engine.sessions.values()), 60)


@asynccontextmanager
async def logged_on(our_side, their_side):
    ours, theirs = Ours(our_side), QuickFix(their_side)
    first, second = (ours.engine, theirs) if our_side.role == "acceptor" else (theirs, ours.engine)
    async with first, second:
        await ours.logged_on()
        await theirs.wait("logon", len(ours.engine.sessions))
        yield ours, theirs
    assert not ours.events(RejectSent, RejectReceived)


def texts(messages):
    return [(message[58], message.poss_dup) for message in messages]


async def test_five_types_cross_both_ways_then_each_side_logs_out(sides):
    our_side, their_side = sides(VERSIONS)
    # QuickFIX reads groups by the session's default version, so messages of other versions go without.
    traffic = [(sample(msg_type), version) for msg_type, (version, *_) in FIELDS.items()]
    traffic += [(sample(msg_type, groups=False), "FIX.5.0SP2") for msg_type in ("AI", "r", "AA")]
    async with logged_on(our_side, their_side) as (ours, theirs):
        for count, (message, version) in enumerate(traffic, 1):
            await theirs.send(message, version)
            await eventually(lambda count=count: len(ours.messages) == count)
            assert (ours.messages[-1].version, body(ours.messages[-1])) == (message.version, body(message))
            await ours.engine.sessions[our_side.name(version)].send(message)
            await theirs.wait("app", count)
            assert body(theirs.last_app(version)) == body(message)

        await ours.session.logout("good night")
        await theirs.do("logout", version="FIX.4.4")
        await eventually(lambda: len(ours.events(Disconnected)) == 2)
        confirmed, asked = ours.events(Disconnected)
        assert confirmed.logout is not None
        assert asked.logout[58] == "closing time"
        await eventually(
            lambda: {"good night", None} <= {logout.get(58) for logout in theirs.messages("admin", "5")}
        )


async def test_a_gap_is_recovered_in_each_direction(sides):
    async with logged_on(*sides()) as (ours, theirs):
        await ours.session.send(report("ours 1"))
        await theirs.wait("app")
        await theirs.send(report("theirs 1"))
        await eventually(lambda: ours.messages)

        await ours.session.set_sequence(next_in=1)
        await theirs.do("skip", 3)
        await theirs.send(report("theirs 2"))
        await eventually(lambda: len(ours.messages) == 3)
        assert [message[58] for message in ours.messages] == ["theirs 1", "theirs 1", "theirs 2"]
        assert ours.messages[1].poss_dup
        assert body(ours.messages[1]) == body(report("theirs 1"))
        assert ours.events(GapDetected) == [GapDetected(1, 6)]

        await theirs.do("expect", 1)
        await ours.session.send(report("ours 2"))
        await theirs.wait("app", 3)
        assert texts(theirs.messages()) == [("ours 1", False), ("ours 1", True), ("ours 2", False)]
        assert body(theirs.messages()[1]) == body(report("ours 1"))


async def test_both_restart_and_deliver_what_they_queued(sides):
    our_side, their_side = sides()
    async with logged_on(our_side, their_side) as (ours, theirs):
        await ours.session.send(report("before"))
        await theirs.wait("app")
        await theirs.do("logout")
        await ours.session.logout()
        await theirs.wait("logout")
        await ours.session.send(report("ours, off line"))
        await theirs.send(report("theirs, off line"))
        next_out = ours.session.next_out

    async with logged_on(our_side, their_side) as (ours, theirs):
        await theirs.wait("app")
        await eventually(lambda: ours.messages)
        assert texts(ours.messages) == [("theirs, off line", True)]
        assert texts(theirs.messages()) == [("ours, off line", True)]
        assert theirs.messages("admin", "A")[0].seq_num >= next_out
        assert not ours.events(NumbersReset)


async def test_quickfix_follows_a_reset_inside_the_session(sides):
    async with logged_on(*sides()) as (ours, theirs):
        await ours.session.send(report("old"))
        await ours.session.set_sequence(1, 1)
        await ours.session.send(report("new"))
        await theirs.wait("app", 2)
        await theirs.send(report("answer"))
        await eventually(lambda: ours.messages)
        assert [(message[58], message.seq_num) for message in theirs.messages()] == [("old", 2), ("new", 2)]
        assert ours.messages[0].seq_num == 2


async def test_our_engine_takes_over_from_quickfix_unnoticed(sides):
    our_side, their_side = sides()
    predecessor, counterparty = QuickFix(our_side), QuickFix(their_side)
    first, second = (
        (predecessor, counterparty) if our_side.role == "acceptor" else (counterparty, predecessor)
    )
    async with first, second:
        await predecessor.wait("logon")
        await counterparty.wait("logon")
        await predecessor.send(report("from QuickFIX"))
        await counterparty.send(report("to QuickFIX"))
        await predecessor.wait("app")
        await counterparty.wait("app")
        # The initiator logs out, or it would spend a number on dialling an acceptor that is stopping.
        await second.do("logout")
        await predecessor.wait("logout")
        await predecessor.stop()
        last = predecessor.messages("out")[-1].seq_num

        ours = Ours(our_side)
        async with ours.engine:
            await counterparty.do("logon")
            await ours.logged_on()
            await counterparty.wait("logon", 2)
            await counterparty.send(report("to fixengine"))
            await eventually(lambda: ours.messages)
            assert texts(ours.messages) == [("to fixengine", False)]
            logon = counterparty.messages("admin", "A")[-1]
            assert (logon.seq_num, logon.get(141)) == (last + 1, None)
            assert not ours.events(GapDetected)

            await ours.session.send(report("from fixengine"))
            await counterparty.wait("app", 2)
            await counterparty.do("expect", 1)
            await ours.session.send(report("last"))
            await counterparty.wait("app", 5)
    original, _, replayed, *rest = counterparty.messages()
    assert (body(replayed), replayed.header[122]) == (body(original), original.header[52])
    assert texts(rest) == [("from fixengine", True), ("last", False)]
    assert not ours.events(RejectSent, RejectReceived, NumbersReset)
