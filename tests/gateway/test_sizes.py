"""One message cannot wedge a session."""

import pytest

from tests.gateway.hubs import come_back, hang_up, quiet
from tests.gateway.test_routing import FIXT, order

LIMIT = 1000


def padded(size, cl_ord_id="A1"):
    return f"{order(cl_ord_id=cl_ord_id)}|58={'x' * size}"


@pytest.mark.parametrize(
    ("keys", "logon"),
    [
        ({"max_message_size": LIMIT}, ""),
        ({}, f"383={LIMIT}"),
        ({"max_message_size": 300}, f"383={LIMIT}"),
        (FIXT | {"last_msg_seq_num_processed": True, "timestamp_precision": 9}, f"383={LIMIT}"),
    ],
)
async def test_what_is_forwarded_fits_even_as_a_replay_and_the_rest_is_refused(network, keys, logon):
    hub, client, venue = await network.star(venue=keys)
    await hang_up(hub, venue=venue)
    await venue.logon(logon)
    sizes = range(600, LIMIT, 7)
    await client.send(*(padded(size, size) for size in sizes))
    first_refused = await client.expect("35=j|380=0")
    assert first_refused[58].endswith(f"of {LIMIT} bytes")
    forwarded = sizes.index(int(first_refused[379]))
    for size in sizes[forwarded + 1 :]:
        await client.expect(f"35=j|379={size}")
    for size in sizes[:forwarded]:
        await venue.expect(f"35=D|11={size}")
    await venue.send("35=2|7=3|16=0")
    largest = max([len(bytes(await venue.expect("35=D|43=Y"))) for _ in range(forwarded)])
    assert LIMIT - 80 < largest <= LIMIT


async def test_an_order_that_waited_goes_back_if_the_next_logon_gives_a_lower_limit(network):
    hub, client, venue = await network.star(venue={"queue_offline": True})
    await hang_up(hub, venue=venue)
    await client.send(padded(LIMIT), order(cl_ord_id="A2"))
    await quiet(client)
    await venue.logon(f"383={LIMIT}")
    await venue.expect("35=D|34=3|11=A2")
    assert "MaxMessageSize" in (await client.expect("35=j|45=2|379=A1|380=0"))[58]


async def test_a_replay_passes_over_what_the_limit_no_longer_allows(network, store):
    hub, client, venue = await network.star(store=store)
    await client.send(padded(LIMIT), order(cl_ord_id="A2"))
    await venue.expect("35=D|34=2")
    await venue.expect("35=D|34=3")
    await hang_up(hub, client=client, venue=venue)
    await hub.stop()
    hub = await network.hub(store=store, venue={"max_message_size": LIMIT})
    await come_back(hub, venue)
    await venue.send("35=2|7=2|16=3")
    await venue.expect("35=4|34=2|36=3")
    await venue.expect("35=D|34=3|43=Y")


@pytest.mark.parametrize("field", ["50={}", "129={}", "11={}"])
async def test_an_order_whose_answer_would_be_too_large_for_us_is_refused(network, field):
    _, client, venue = await network.star(venue={"max_message_size": 10_000})
    long = field.format("x" * 6000)
    await client.send(order(cl_ord_id=long[3:]) if field[:3] == "11=" else order(long), padded(9000, "A2"))
    assert (await client.expect("35=j|45=2|380=0"))[58].endswith("no room for an answer")
    await venue.expect("35=D|34=2|11=A2")


async def test_a_reject_is_cut_down_to_what_its_origin_takes(network):
    hub, client, venue = await network.star()
    await hang_up(hub, client=client)
    await client.logon("383=400")
    await client.send(order(f"129={'d' * 2000}"))
    await venue.expect("35=D")
    await venue.send(f"35=3|45=2|58={'y' * 2000}")
    assert len(bytes(await client.expect("35=j|45=3|379=A1"))) < 400


@pytest.mark.parametrize("data", ["354=99|355=a|junk", "354=99|355=ab", "-5=x"])
async def test_what_a_destination_could_not_cut_into_fields_is_refused(network, data):
    _, client, venue = await network.star(client={"allow": {"unvalidated": True}})
    sound = f"{order(cl_ord_id='A2')}|354=6|355=a|58=b"
    for text in (f"{order()}|{data}", sound):
        body = text.replace(
            "35=D", f"35=D|49=CLIENT|56=HUB|34={client.next_out}|52={text.partition('|60=')[2][:17]}"
        )
        body = f"{body}|".replace("||", "|").replace("|", "\x01").encode()
        frame = b"8=FIX.4.4\x019=%d\x01%b" % (len(body), body)
        await client.send_raw(b"%b10=%03d\x01" % (frame, sum(frame) % 256))
        client.next_out += 1
    await client.expect("35=j|45=2|380=0")
    await venue.expect("35=D|34=2|11=A2")
