"""Groups, hops, data, text and times, as they cross a session."""

import asyncio
import re

import pytest

from tests.protocol.rig import as_acceptor, framed, wire
from tests.support import order_text, stamp

HOPS = "627=2|628=HUBA|629=20270104-09:00:00|630=7|628=HUBB|630=9"


async def test_an_empty_nested_group_is_accepted(meet):
    rig = await meet()
    message = await rig.deliver(order_text() + "|453=1|448=DESKA|802=0")
    assert not message.group(453)[0].group(802)


async def test_hops_may_come_before_the_rest_of_the_header(meet):
    rig = await meet()
    body = f"35=H|115=FUNDX|{HOPS}|34=2|49=PEER|56=ENGINE|52={stamp()}|11=A|55=ZED|54=1|"
    await rig.peer.send_raw(framed(body))
    await rig.orders(1)
    assert [hop[628] for hop in rig.received[0].hops] == ["HUBA", "HUBB"]
    rig.peer.next_out = 3
    await rig.peer.send(f"35=1|{HOPS}|112=admin too")
    await rig.peer.expect("35=0|112=admin too")


@as_acceptor
@pytest.mark.parametrize("hops", ["@Hops", "NoHops[ HopCompID HopSendingTime HopRefID ]"])
async def test_hops_cross_whether_inline_or_in_a_component(meet, tmp_path, hops):
    path = tmp_path / "venue.toml"
    required = "BeginString! BodyLength! MsgType! SenderCompID! TargetCompID! MsgSeqNum! SendingTime!"
    path.write_text(f"""
        extends = "FIX.4.4"
        header = "{required} {hops}"
        components.Hops = "NoHops[ HopCompID HopSendingTime HopRefID ]"
    """)
    rig = await meet(dictionary=path)
    await rig.session.send(await rig.deliver(order_text(header=HOPS)))
    assert HOPS in wire(await rig.peer.expect("35=D"))


@as_acceptor
async def test_a_message_inside_xml_data_survives_every_cut(meet):
    rig = await meet()
    inner = b"<W>8=FIX.4.2\x0110=001\x01</W>"
    cuts = 0
    while True:
        cuts += 1
        frame = framed(f"35=n|34={cuts + 1}|49=PEER|56=ENGINE|52={stamp()}|212=24|213={inner.decode()}|")
        if cuts >= len(frame):
            break
        await rig.peer.send_raw(frame[:cuts])
        for _ in range(3):
            await asyncio.sleep(0)
        await rig.peer.send_raw(frame[cuts:])
    rig.peer.next_out = cuts + 1
    await rig.in_step()
    assert [message.header.data(213) for message in rig.received] == [inner] * (cuts - 1)


async def test_data_holds_soh_in_body_groups_and_trailer(meet):
    rig = await meet()
    data = "a|10=000|b"
    fields = (
        f"{order_text().partition('||')[2]}|711=1|311=U|362=10|363={data}|354=10|355={data}|93=10|89={data}|"
    )
    frame = framed(f"35=D|34=2|49=PEER|56=ENGINE|52={stamp()}|{fields}")
    cut = frame.rindex(b"\x0110=")
    await rig.peer.send_raw(frame[:cut])
    await rig.send_orders("the engine has had its turn")
    await rig.peer.send_raw(frame[cut:])
    await rig.orders(1)
    message = rig.received[0]
    assert (
        message.group(711)[0].data(363)
        == message.data(355)
        == message.trailer.data(89)
        == b"a\x0110=000\x01b"
    )


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8"])
async def test_latin_1_text_goes_in_and_out_unharmed(meet, encoding):
    rig = await meet(encoding=encoding)
    message = await rig.deliver(order_text().encode() + b"|58=caf\xe9")
    assert message[58] == "café" if encoding == "latin-1" else message[58].startswith("caf")
    await rig.session.send(message)
    assert (await rig.peer.expect("35=D")).data(58) == b"caf\xe9"


async def test_timestamps_keep_their_digits(meet):
    rig = await meet()
    for fraction in ("", ".123", ".123456", ".123456789", ".123456789012"):
        time = stamp() + fraction
        message = await rig.deliver(re.sub(r"60=[^|]*", f"60={time}", order_text(header=f"52={time}")))
        assert message.header[52] == message[60] == time
