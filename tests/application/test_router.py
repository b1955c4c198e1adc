"""Handlers that are written apart from their engine."""

import pytest

from fixengine import Router
from fixengine.events import LoggedOn
from fixengine.models import fix44
from tests.faults.helpers import logged_on, news
from tests.gateway.hubs import make_hub
from tests.support import acknowledge, make_engine, order_text, record, report


async def handler(session, message):
    return news(session.name)


async def test_it_takes_every_kind_of_key_and_retry():
    router, failures = Router(), [ConnectionError()]
    router.on(LoggedOn)(handler)

    @router.on(fix44.NewOrderSingle, retry=True)
    async def flaky(session, order):
        if failures:
            raise failures.pop()
        return report(order.cl_ord_id)

    engine = make_engine()
    engine.include(router)
    router.on("ExecutionReport")(handler)
    async with logged_on(engine) as peer:
        await peer.send(order_text("K1"), report())
        for expected in ("148=peer", "35=8|11=K1", "148=peer"):
            await peer.expect(expected)


async def test_it_can_be_included_for_several_sessions_and_engines(network):
    router = Router()
    router.on("D")(handler)
    for names in (["a", "b"], ["c"]):
        hub = await network.hub(a={}, b={}, c={})
        for name in names:
            hub.include(router, session=name)
        for name in "abc":
            firm = await network.firm(hub, name)
            await firm.send(order_text())
            await firm.expect(f"148={name}" if name in names else "35=j|380=3")


async def test_a_name_of_a_venues_dictionary_is_resolved_by_the_engine(tmp_path):
    (tmp_path / "acme.toml").write_text('extends = "FIX.4.4"\n[messages]\nU1 = "Poke: Text"\n')
    router = Router()
    router.on("Poke")(handler)
    with pytest.raises(ValueError, match="has a message 'Poke'"):
        make_engine().include(router)
    engine = make_engine(dictionary=tmp_path / "acme.toml")
    engine.include(router)
    async with logged_on(engine) as peer:
        await peer.send("35=U1")
        await peer.expect("148=peer")


def test_mistakes_show_at_the_decorator():
    router = Router()
    router.on("D")(handler)
    with pytest.raises(ValueError, match="'D' already has a handler"):
        router.on("D")(handler)
    with pytest.raises(TypeError, match="async def"):
        router.on("8")(print)
    with pytest.raises(TypeError, match="expected a MsgType"):
        router.on(8)
    with pytest.raises(TypeError, match="expected a Router"):
        make_engine().include(handler)


@pytest.mark.parametrize("rival", ["engine", "router"])
def test_a_clash_includes_nothing(rival):
    engine, router = make_engine(), Router()
    router.on("8")(handler)
    router.on("NewOrderSingle")(handler)
    acknowledge(engine if rival == "engine" else router)
    with pytest.raises(ValueError, match="already has a handler"):
        engine.include(router)
    router.on("9")(handler)
    record(engine, "8")
    record(engine, "9")


def test_a_handler_for_one_session_is_not_given_to_another():
    router = Router()
    router.on("D", session="a")(handler)
    with pytest.raises(ValueError, match="is for session 'a', and cannot be included for 'b'"):
        make_hub(a={}, b={}).include(router, session="b")
