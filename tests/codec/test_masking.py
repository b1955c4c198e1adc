"""A message carries its session's mask tags, and whatever shows it masks them."""

import copy
import pickle

import pytest

from fixengine import InvalidMessage
from fixengine.codec import conceal, mask
from fixengine.codec.leniency import STRICT
from fixengine.dictionary import Catalog
from tests.codec.support import HEADER, ORDER, ORDER_FIELDS, frame

TAGS = (1, 50, 448)
BODY = ORDER + "1=hush-1|453=1|448=hush-2|452=3|"


def receive(codec, body=BODY, tags=TAGS, header="50=hush-3|", msg_type="D"):
    decoder = codec.Decoder(Catalog("FIX.4.4"), "FIX.4.4", STRICT, "utf-8", {}, tags)
    return decoder.decode(frame(f"35={msg_type}|{HEADER}{header}{body}", "FIX.4.4"))


def changed(message):
    message[58] = "note"
    return message


WAYS = {
    "itself": lambda codec, message: message,
    "copy": lambda codec, message: copy.copy(message),
    "deep copy": lambda codec, message: copy.deepcopy(message),
    "changed copy": lambda codec, message: copy.copy(changed(message)),
    "amended": lambda codec, message: codec.amended(message, {115: "FUND"}, {628: "HUB"}),
    "pickle": lambda codec, message: pickle.loads(pickle.dumps(message)),
    "rebuilt": lambda codec, message: codec.Message("D", message, header=message.header),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("fault", ["", "9999=1|"])
def test_a_received_message_is_masked_and_readable(codec, way, fault):
    message = WAYS[way](codec, receive(codec, fault + BODY).message)
    (party,) = message.group(453)
    for part in (party, message.header, message):
        for text in (repr(part), str(part), f"{part}", *part.__pretty__(fmt=repr, skip_exc=Exception)):
            assert "hush" not in text and "'***'" in text
    assert "'K1'" in repr(message)
    assert (message[1], party[448], message.header[50]) == ("hush-1", "hush-2", "hush-3")


@pytest.mark.parametrize("way", WAYS)
def test_another_session_shows_the_values(codec, way):
    repr(receive(codec).message)
    assert repr(WAYS[way](codec, receive(codec, tags=()).message)).count("hush") == 3


def test_the_bytes_are_whole(codec):
    assert bytes(receive(codec).message).count(b"hush") == 3


def test_a_masked_counter_hides_its_group(codec):
    assert "453: '***'" in repr(receive(codec, tags=[453]).message)


def test_the_trailer(codec):
    assert repr(receive(codec, tags=[10]).message.trailer) == "FieldMap({10: '***'})"


@pytest.mark.parametrize("inner", ["35=D|1=hush-4|55=X|", "1=hush-4", "35=A|554=hush-4|"])
def test_a_message_inside_a_data_field(codec, inner):
    assert "hush" not in repr(receive(codec, header=f"212={len(inner)}|213={inner}|").message)
    built = codec.Message("D", header={"XmlData": inner.replace("|", "\x01")})
    conceal(built, TAGS)
    assert "hush" not in repr(built)


@pytest.mark.parametrize("looked_at", [False, True])
def test_conceal_adds_up_and_knows_names(codec, looked_at):
    message = codec.Message("D", {"Account": "hush-1", 44: 777, "VenueKey": "hush-2", 55: "ZED"})
    if looked_at:
        assert "hush-1" in repr(message)
    conceal(message, [1])
    conceal(message, (44,))
    assert repr(message) == "Message('D', {'Account': '***', 44: '***', 'VenueKey': '***', 55: 'ZED'})"
    assert message["Account"] == "hush-1"


def test_a_fault_does_not_quote_a_masked_value(codec):
    text = "Side(54) cannot have the value '***'"
    assert str(receive(codec, ORDER.replace("54=1", "54=z"), [54]).fault) == text
    encoder = codec.Encoder(Catalog("FIX.4.4"), "FIX.4.4", {49: "A", 56: "B"}, STRICT, "utf-8", 3, [54])
    routed = receive(codec, tags=[54]).message
    routed[54] = "z"
    for sender, message in (
        (encoder, codec.Message("D", ORDER_FIELDS | {54: "z"})),
        (codec.encoder("FIX.4.4"), routed),
    ):
        with pytest.raises(InvalidMessage) as caught:
            sender.draft(message)
        assert str(caught.value) == text


@pytest.mark.parametrize(("tags", "shown"), [([11], False), ([17], True), ([], True)])
def test_a_business_reject_does_not_repeat_a_masked_id(codec, tags, shown):
    received = receive(codec, "45=2|372=D|379=hush-1|380=0|", tags, header="", msg_type="j")
    assert ("hush" in repr(received.message)) is shown
    assert (b"hush" in mask(received.frame, tags)) is shown


@pytest.mark.parametrize("field", [b"58=%b", b"354=27\x01355=%b", b"212=27\x01213=%b"])
def test_a_frame_whose_text_quotes_a_message(field):
    masked = mask(frame(b"35=3\x01%b\x0145=2\x01" % (field % b"bad: 11=A|1=hush|554=hush|x")), [1])
    assert b"bad: 11=A|1=***\x0145=2\x01" in masked and b"=27\x01" not in masked
