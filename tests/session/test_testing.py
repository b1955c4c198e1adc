"""fixengine.testing and its fixtures, as a user would use them."""

import pytest

from tests.support import acknowledge, order, order_text


async def test_pair_is_logged_on(fix_pair):
    acknowledge(fix_pair.acceptor)
    answer = await fix_pair.client.request(order("K1"), reply="8", match="ClOrdID", timeout=10)
    assert (answer[11], answer[39]) == ("K1", "0")


@pytest.mark.fix(version="FIX.5.0SP2")
async def test_peer_takes_text_and_messages(fix_engine, fix_peer):
    acknowledge(fix_engine)
    await fix_peer.send(order_text("K1"), order("K2"))
    await fix_peer.expect("8=FIXT.1.1|35=8|34=2|11=K1|37=*|58=!")
    assert (await fix_peer.expect("35=8"))["ClOrdID"] == "K2"


async def test_mismatch_names_each_field(fix_engine, fix_peer):
    acknowledge(fix_engine)
    await fix_peer.send(order_text("K1"))
    with pytest.raises(AssertionError) as failure:
        await fix_peer.expect("35=8|39=2|44=*|55=!")
    assert str(failure.value).splitlines()[2:] == [
        "  OrdStatus(39): expected '2', got '0'",
        "  Price(44): expected any value, got nothing",
        "  Symbol(55): expected it absent, got 'ZED'",
    ]


async def test_each_expectation_can_fail(fix_peer):
    fix_peer.timeout = 0.05
    with pytest.raises(AssertionError, match="nothing came"):
        await fix_peer.expect("35=8")
    with pytest.raises(AssertionError, match="still connected"):
        await fix_peer.expect_disconnect()
    fix_peer.skip()
    await fix_peer.send("35=0")
    with pytest.raises(AssertionError, match=r"expected nothing, got .*\|35=2\|"):
        await fix_peer.expect_nothing(10)
