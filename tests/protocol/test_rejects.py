"""An invalid message gets the right Reject, and the session goes on."""

import pytest

from fixengine import BusinessReject, decode
from fixengine.dictionary import VERSIONS
from fixengine.events import RejectReceived, RejectSent
from tests.protocol.rig import as_acceptor
from tests.support import order_text

STATUS_REQUEST = "35=H|11=A|55=ZED|54=1"


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (("|54=1", ""), "371=54|373=1"),
        (("54=1", "54=?"), "371=54|373=5"),
        (("38=100", "38=lots"), "371=38|373=6"),
        (("55=ZED", "55="), "371=55|373=4"),
        (("40=1", "40=1|40=1"), "371=40|373=13"),
        (("40=1", "40=1|453=1|448=DESKA|802=1|523=p|803=1|523=q|803=2"), "371=802|373=16"),
        (("40=1", "40=1|453=1|448=DESKA|802=two"), "371=802|373=6"),
        (("40=1", "40=1|354=9|355=abc|58=some more text"), "371=354"),
        (("35=D", "35=??"), "372=??|373=11"),
    ],
)
async def test_the_reject_names_reason_and_tag(meet, change, expected):
    rig = await meet()
    await rig.peer.send(order_text().replace(*change))
    await rig.peer.expect(f"35=3|45=2|58=*|{expected}")
    event = await rig.event(RejectSent)
    assert (event.message[11], event.reject[45]) == ("A1", "2")
    assert (await rig.deliver(order_text("next"))).seq_num == 3


async def test_routing_fields_are_reversed(meet):
    rig = await meet()

    @rig.engine.on("D")
    async def refuse(session, message):
        raise BusinessReject(2, "no such security")

    route, back = "115=FUND|116=DESK|144=NY|129=PIT|145=CHI", "128=FUND|129=DESK|145=NY|116=PIT|144=CHI"
    await rig.peer.send(f"35=D|{route}|128=VENUE", order_text(header=route))
    await rig.peer.expect(f"35=3|{back}|115=VENUE")
    await rig.peer.expect(f"35=j|{back}|380=2|379=A1|58=no such security")


async def test_a_reject_is_never_rejected(meet):
    rig = await meet()
    await rig.peer.send("35=3|45=1|58=no", "35=3|373=what", "35=j|45=1")
    await rig.event(RejectReceived, 3)
    await rig.in_step()


@as_acceptor
@pytest.mark.parametrize("encoding", ["ascii", "utf-8", "shift_jis"])
@pytest.mark.parametrize("text", [b"35=\xe9", b"35=1|112=\xff|\xe9=1", b"35=H|115=\xff|54=\xff", b"35=H|0=1"])
async def test_whatever_a_reject_quotes_it_can_be_sent(meet, encoding, text):
    rig = await meet(encoding=encoding)
    await rig.peer.send(text, "35=0|34=2|43=Y|122=20200101-00:00:00")
    rig.peer.next_out = 3
    await rig.peer.send("35=1")
    while (await rig.peer.expect("35=3"))[45] != "3":
        pass
    await rig.in_step()


@as_acceptor
@pytest.mark.parametrize("version", VERSIONS)
async def test_all_that_the_engine_says_is_valid_in_its_version(start, version):
    rig = await start(version=version)

    @rig.engine.on("H")
    async def refuse(session, message):
        raise BusinessReject(18, "Invalid price increment")

    said = [await rig.logon()]
    for text in (
        "35=1|112=A",
        f"{STATUS_REQUEST}|54=1",
        STATUS_REQUEST,
        "35=2|7=1|16=1",
        "35=0|34=9",
        "35=5",
    ):
        await rig.peer.send(text)
        said.append(await rig.peer.expect())
    assert "".join(message.msg_type for message in said) == f"A03{'3' if version < 'FIX.4.2' else 'j'}425"
    for message in said:
        assert decode(bytes(message)).seq_num == message.seq_num
