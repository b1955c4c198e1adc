"""What a template must never allow."""

from tests.gateway.test_sessions import LOGON, admitted, gateway


async def test_a_template_that_nothing_authenticates_admits_nobody(network):
    hub, address = await gateway(network, password=False)
    client = await network.stranger(address, "CLIENT-1")
    await client.send(LOGON)
    await client.expect_disconnect()
    assert list(hub.sessions) == ["venue"]


async def test_the_limit_holds_while_a_slow_store_loads_the_sessions(network, postgres):
    hub, address = await gateway(network, postgres.url, max_sessions=2)
    assert await admitted(network, address, [f"CLIENT-{n}" for n in range(5)]) == 2
    assert len(hub.sessions) == 3
