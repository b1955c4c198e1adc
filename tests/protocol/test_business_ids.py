import pytest

from fixengine.dictionary import VERSIONS, bundled
from fixengine.dictionary.business_ids import ID_FIELDS
from tests.faults.helpers import logged_on
from tests.support import make_engine


@pytest.mark.parametrize(
    ("message", "quoted"),
    [
        ("35=8|11=ORDER|37=O|17=EXEC", "EXEC"),
        ("35=9|11=CANCEL|41=ORDER|37=O", "CANCEL"),
        ("35=S|131=REQUEST|117=QUOTE", "QUOTE"),
        ("35=R|11=ORDER|131=REQUEST", "REQUEST"),
        ("35=AI|131=REQUEST|117=QUOTE", "QUOTE"),
        ("35=AA|320=REQUEST|322=RESPONSE", "RESPONSE"),
        ("35=AM|710=REQUEST|721=REPORT", "REPORT"),
        ("35=AE|17=EXEC|571=REPORT", "REPORT"),
        ("35=W|262=REQUEST", "REQUEST"),
        ("35=B|148=Closing soon", "Closing soon"),
        ("35=8|11=ORDER", "!"),
        ("35=XCN|11=ORDER", "ORDER"),
    ],
)
async def test_a_business_reject_quotes_the_id_of_the_refused_message(message, quoted):
    async with logged_on(make_engine(allow={"unvalidated": True})) as peer:
        await peer.send(message)
        await peer.expect(f"35=j|380=3|379={quoted}")


def test_each_id_is_a_field_of_its_message():
    for msg_type, tags in ID_FIELDS.items():
        versions = [each for each in map(bundled, VERSIONS) if msg_type in each.messages]
        assert {member.tag for each in versions for member in each.layout(msg_type)} >= {tags[0]}, msg_type
