"""Valid messages that QuickFIX misreads, between two of our own engines."""

import pytest

from fixengine import Message
from tests.interop.messages import FIELDS, body, sample
from tests.support import eventually, record

MISREAD = {
    **{
        f"groups of {msg_type} in {FIELDS[msg_type][0]}": sample(msg_type)
        for msg_type in ("AI", "r", "AA", "W")
    },
    "SOH in XMLData": sample("AM", SecurityXMLLen=15, SecurityXML=b"<a>\x0110=000\x01</a>"),
    "SOH in a nested group's data": Message(
        "AA",
        {
            320: "S1",
            322: "R1",
            560: 0,
            146: [{55: "ZED", 555: [{600: "LEG", 618: 7, 619: b"a\x01600=b"}, {600: "TWO"}]}],
        },
        version="FIX.4.3",
    ),
}


@pytest.mark.fix(version="FIX.5.0SP2")
@pytest.mark.parametrize("message", MISREAD.values(), ids=MISREAD)
async def test_it_crosses_there_and_back(fix_pair, message):
    @fix_pair.acceptor.on("*")
    async def echo(session, received):
        return received

    echoes = record(fix_pair.initiator, "*")
    await fix_pair.client.send(message)
    await eventually(lambda: echoes)
    assert (echoes[0].version, body(echoes[0])) == (message.version, body(message))
