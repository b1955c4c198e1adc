"""However a received message is copied, a strict session sends its unknown tags on."""

import pickle

import pytest

from fixengine.codec import Encoder, InvalidMessage, Message, encode
from fixengine.dictionary import Catalog
from fixengine.encodings import from_json, to_json
from fixengine.models.fix44 import NewOrderSingle, PartiesEntry
from tests.models.support import order, receive

PARTIES = "453=2|448=A|9001=in|448=B|9001=side|"
TAIL = "9002=2|9003=a|9004=x|9003=b|9004=y|"
typed = NewOrderSingle.from_message

COPIES = {
    "json": lambda message: from_json(to_json(message)),
    "pickle": lambda message: pickle.loads(pickle.dumps(message)),
    "model": lambda message: typed(message).to_message(),
    "dumped model": lambda message: NewOrderSingle(**typed(message).model_dump()).to_message(),
    "pickled model": lambda message: pickle.loads(pickle.dumps(typed(message))).to_message(),
    "json and model": lambda message: typed(from_json(to_json(message))).to_message(),
}


def send(message):
    encoder = Encoder(Catalog("FIX.4.4"), "FIX.4.4", {49: "A", 56: "B"})
    return encoder.seal(encoder.draft(message), 1, 0)


@pytest.mark.parametrize("write", [encode, send])
@pytest.mark.parametrize("way", COPIES)
def test_unknown_tags_are_written(way, write):
    message = order(f"{PARTIES}38=5|{TAIL}", header="9000=head|")
    text = write(COPIES[way](message)).replace(b"\x01", b"|").decode()
    assert [text.count(piece) for piece in (PARTIES, TAIL, "|9000=head|")] == [1, 1, 1]


def test_an_entry_keeps_them_when_its_group_grows():
    model = typed(order(PARTIES + "38=5|"))
    model.party_ids.insert(0, PartiesEntry(party_id="NEW", unknown={9001: "own"}))
    assert [entry[9001] for entry in receive(send(model.to_message())).group(453)] == ["own", "in", "side"]


@pytest.mark.parametrize("way", ["json", "pickle"])
def test_a_tag_that_is_set_afterwards_is_still_judged(way):
    message = COPIES[way](order("9001=a|"))
    message[9002] = "b"
    with pytest.raises(InvalidMessage, match="9002"):
        send(message)
    with pytest.raises(InvalidMessage, match="9001"):
        send(Message("D", dict(order("9001=a|").items())))


@pytest.mark.parametrize("tag", [10, 35, 55])
def test_an_entry_cannot_carry_a_field_of_the_message(tag):
    model = typed(order("38=5|"))
    model.party_ids = [PartiesEntry(party_id="A", unknown={tag: "1"})]
    with pytest.raises(InvalidMessage, match="has no place here"):
        send(model.to_message())
