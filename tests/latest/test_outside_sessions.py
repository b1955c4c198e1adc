"""`decode` and `encode`, JSON, FIXML, pickle and the command line."""

import json
import pickle

import pytest

from fixengine import InvalidMessage, Message, decode, encode, from_json, to_fixml, to_json
from fixengine.cli import main
from fixengine.codec import Decoder
from fixengine.dictionary import FIXT, Catalog, bundled
from fixengine.dictionary.with_packs import with_packs
from fixengine.models import fixlatest
from tests.cli.decoding import ORDER, frame, logon
from tests.latest.support import LATEST, SP2, mifid_frame, mifid_order


def received(data):
    """As a session with `extension_packs` reads it."""
    result = Decoder(Catalog(FIXT, {SP2: with_packs()}), SP2).decode(data)
    assert result.fault is None
    return result.message


def test_decode_and_encode():
    assert decode(mifid_frame("1128=10|")).version == LATEST
    assert b"\x011128=10\x01" in encode(mifid_order(version=LATEST))
    for header in ("", "1128=9|"):
        with pytest.raises(InvalidMessage, match="extension_packs"):
            decode(mifid_frame(header))
        assert decode(mifid_frame(header), dictionary=bundled(LATEST))["OrderOrigination"] == "5"


@pytest.mark.parametrize(
    "data",
    [
        mifid_frame(),
        mifid_frame("1128=9|"),
        mifid_frame("1128=10|"),
        frame(body=f"{ORDER}2351=3|2352=a|b|", begin=FIXT),
        frame("CL", "1666=R1|", begin=FIXT),
        frame("AE", "31=1|32=1|552=1|54=1|1506=T1|", begin=FIXT),
    ],
)
def test_json_and_pickle_lose_nothing(data):
    message = received(data)
    text = to_json(message)
    assert not any(key.isdigit() for key in json.loads(text)["Body"])
    for again in (from_json(text), pickle.loads(pickle.dumps(message))):
        assert (again, again.version) == (message, message.version)
        assert to_json(again) == text
        assert decode(encode(again), dictionary=bundled(LATEST))._comparable() == message._comparable()
        getattr(fixlatest, message.name).from_message(again)


def test_json_of_fix_latest_states_its_version():
    text = to_json(mifid_order(version=LATEST))
    assert json.loads(text)["Header"]["ApplVerID"] == "10"
    assert from_json(text).version == LATEST


def test_json_of_plain_sp2_stays_plain():
    document = {"Header": {"BeginString": FIXT, "MsgType": "CF"}, "Body": {"NoPartyListResponseTypes": []}}
    assert list(from_json(json.dumps(document))) == [1506]
    with pytest.raises(InvalidMessage, match="'OrderOrigin' is not a field"):
        from_json(json.dumps(document | {"Body": {"OrderOrigin": "5"}}))


def test_fixml_has_no_names_for_the_packs():
    for message, tag in [
        (mifid_order(version=LATEST), 1128),
        (received(frame(body=f"{ORDER}1724=5|", begin=FIXT)), 1724),
        (received(frame("CL", "1666=R1|", begin=FIXT)), 35),
    ]:
        with pytest.raises(InvalidMessage, match="before the extension packs") as caught:
            to_fixml(message)
        assert caught.value.tag == tag
    assert 'Src="P"' in to_fixml(received(mifid_frame()), omit=[1724, 2376, 2593])


def test_a_model_makes_a_message_of_fix_latest():
    message = fixlatest.PartyRiskLimitsRequest(risk_limit_request_id="R1").to_message()
    assert message == Message("CL", {1666: "R1"}, version=LATEST)


@pytest.fixture
def run(capsys):
    return lambda *arguments: (main(list(map(str, arguments))), "".join(capsys.readouterr()))


def test_dictionary_show(run):
    assert "NoPartyListResponseTypes (1506), FIX.5.0SP2" in run("dictionary", "show", 1506)[1]
    assert "SideTradeID (1506), FIX.Latest" in run("dictionary", "show", 1506, "--version", "latest")[1]
    status, text = run("dictionary", "show", "OrderOrigination")
    assert status and "--version FIX.Latest" in text


@pytest.mark.parametrize(
    ("log", "options"),
    [
        (mifid_frame("1128=10|"), ()),
        (logon("1137=10|", begin=FIXT) + mifid_frame(), ()),
        (mifid_frame(), ("--default-version", "latest")),
        (logon("1137=9|", begin=FIXT) + mifid_frame(), ("--extension-packs",)),
    ],
)
def test_a_log_is_checked_by_the_packs(run, tmp_path, log, options):
    (path := tmp_path / "fix.log").write_bytes(log)
    status, text = run("decode", path, "--check", "--where", "OrderAttributeType=ALGORITHMIC_ORDER", *options)
    assert status == 0 and "SHORT_CODE_IDENTIFIER" in text and "1 message checked, 0 invalid" in text


def test_a_log_of_plain_sp2_has_the_names_and_the_hint(run, tmp_path):
    (path := tmp_path / "fix.log").write_bytes(mifid_frame())
    status, text = run("decode", path, "--check")
    assert status == 1 and "OrderOrigination" in text and "'N' without the setting extension_packs" in text


def test_a_log_with_a_venues_file_and_the_packs(run, tmp_path):
    (venue := tmp_path / "venue.toml").write_text(f'extends = "{SP2}"\n[messages.D]\nrequired = "Account"')
    (path := tmp_path / "fix.log").write_bytes(mifid_frame("1128=10|"))
    status, text = run("decode", path, "--check", "--extension-packs", "-d", venue)
    assert status == 1 and "Account(1) is required" in text and "not used" not in text
