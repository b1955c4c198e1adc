"""Session.request."""

import asyncio

import pytest

from fixengine import FieldMissing, Message, NotLoggedOn, RequestRejected
from fixengine.cli.demo_messages import exchanges
from fixengine.models.fix44 import ExecutionReport
from tests.gateway.hubs import quiet
from tests.support import eventually, order, order_text, record, report, resent


@pytest.fixture
def ask(fix_engine, fix_peer):
    """Starts a request for an ExecutionReport, and returns its task once the peer has the order."""

    async def ask(cl_ord_id="A1", **options):
        options = {"reply": "8", "match": "ClOrdID", "timeout": 30} | options
        task = asyncio.create_task(fix_engine.sessions["peer"].request(order(cl_ord_id), **options))
        await fix_peer.expect(f"35=D|11={cl_ord_id}")
        return task

    return ask


@pytest.mark.fix(version="FIX.5.0SP2")
async def test_each_of_the_five_messages_answers_its_request(fix_pair):
    five = exchanges()

    @fix_pair.acceptor.on("*")
    async def answer(session, message):
        return next(each.answer for each in five if each.request.msg_type == message.msg_type)

    answers = await asyncio.gather(
        *(
            fix_pair.client.request(sent, reply=back.name, match=match, timeout=30)
            for sent, match, back in five
        )
    )
    assert [answer.msg_type for answer in answers] == ["AI", "r", "AA", "W", "AM"]
    assert [answer.version for answer in answers] == [
        "FIX.5.0",
        "FIX.4.4",
        "FIX.4.3",
        "FIX.4.3",
        "FIX.5.0SP2",
    ]


async def test_answers_find_their_requests_in_any_order_and_are_not_rejected(ask, fix_peer):
    first, second = await ask("A1"), await ask("A2", match=11, reply=["9", ExecutionReport])
    await fix_peer.send(report("A2"), report("A1"))
    assert (await first)[11] == "A1"
    assert (await second).cl_ord_id == "A2"
    await quiet(fix_peer)


async def test_another_type_or_value_is_no_answer(ask, fix_peer):
    task = await ask()
    await fix_peer.send(report("B7"), order("A1"))
    await fix_peer.expect("35=j|45=2|380=3")
    await fix_peer.expect("35=j|45=3|380=3")
    assert not task.done()
    await fix_peer.send(report())
    assert (await task).seq_num == 4


async def test_the_answer_also_reaches_its_handler(ask, fix_engine, fix_peer):
    handled = record(fix_engine, "8")
    task = await ask()
    await fix_peer.send(report(), report())
    assert (await task).seq_num == 2
    await eventually(lambda: len(handled) == 2)


@pytest.mark.parametrize(
    "reject", ["35=3|45=3|58=No", "35=j|45=3|372=D|380=2|58=No", "35=j|372=D|379=A2|380=2|58=No"]
)
async def test_a_reject_raises_in_the_request_that_it_names(ask, fix_peer, reject):
    first, second = await ask("A1"), await ask("A2")
    await fix_peer.send(reject, report("A1"))
    with pytest.raises(RequestRejected, match="rejected the request: No") as raised:
        await second
    assert raised.value.reject.seq_num == 2
    assert (await first).msg_type == "8"


async def test_a_request_that_timed_out_leaves_nothing_behind(ask, fix_peer):
    with pytest.raises(TimeoutError):
        await (await ask(timeout=0.05))
    task = await ask()
    await fix_peer.send(report())
    await task


async def test_a_disconnect_raises_unless_the_answer_came_first(ask, fix_engine, fix_peer):
    first, second = await ask("A1"), await ask("A2")
    await fix_peer.send(report("A1"), "35=5")
    with pytest.raises(NotLoggedOn):
        await second
    assert (await first)[11] == "A1"
    with pytest.raises(NotLoggedOn):
        await fix_engine.sessions["peer"].request(order(), reply="8", match=11, timeout=30)


async def test_an_answer_that_comes_by_resend_counts(ask, fix_peer):
    task = await ask()
    fix_peer.skip()
    await fix_peer.send("35=0")
    await fix_peer.expect("35=2|7=2")
    await fix_peer.send(resent("35=8|37=O1|11=A1|17=E1|150=0|39=0|55=ZED|54=1|151=100|14=0|6=0", 2))
    assert (await task).poss_dup


async def test_a_handler_can_make_a_request_on_its_own_session(fix_engine, fix_peer):
    @fix_engine.on("D")
    async def ask_back(session, message):
        answer = await session.request(order("BACK"), reply="8", match=11, timeout=30)
        return Message("B", {"Headline": answer[11], "NoLinesOfText": [{"Text": "done"}]})

    await fix_peer.send(order_text())
    await fix_peer.expect("35=D|11=BACK")
    await fix_peer.send(report("BACK"))
    await fix_peer.expect("35=B|148=BACK")
    await quiet(fix_peer)


@pytest.mark.parametrize(
    ("options", "error"), [({"match": "QuoteID"}, FieldMissing), ({"reply": "Nonsense"}, ValueError)]
)
async def test_a_request_that_nothing_could_answer_is_not_sent(fix_engine, fix_peer, options, error):
    with pytest.raises(error):
        await fix_engine.sessions["peer"].request(
            order(), **{"reply": "8", "match": 11, "timeout": 30} | options
        )
    await quiet(fix_peer)


async def test_a_request_through_a_hub_raises_the_venues_reject(network):
    hub = await network.hub(client={"routes_to": "venue"}, venue={})
    venue = await network.firm(hub, "venue")
    await quiet(venue)
    client = await network.hub("CLIENT", hub={"connect": hub.sessions["client"].address})
    session = client.sessions["hub"]
    await session.wait_logged_on()
    task = asyncio.create_task(session.request(order(header={128: "VENUE"}), reply="8", match=11, timeout=30))
    await venue.expect("35=D|34=3")
    await venue.send("35=3|45=3|58=Closed")
    with pytest.raises(RequestRejected, match="Closed"):
        await task
