"""`version = "FIX.Latest"` and `extension_packs = true`, over sockets."""

import copy
import pickle
import warnings
from datetime import UTC, datetime

import pytest

from fixengine import Engine, InvalidMessage, Message, Settings, SettingsError
from fixengine.dictionary import DictionaryError, bundled
from fixengine.dictionary.writer import dumps
from fixengine.models import fix50sp1, fix50sp2, fixlatest
from fixengine.testing import Counterparty, Pair
from tests.admin.conftest import start  # noqa: F401
from tests.faults.helpers import facing, logged_on
from tests.latest.support import LATEST, PACKS, SP2, engine_with_packs, mifid_order, mifid_text
from tests.support import acknowledge, eventually, make_engine, order, order_text, record

# ruff: noqa: F811

either_model = pytest.mark.parametrize("models", [fixlatest, fix50sp2], ids=["fixlatest", "fix50sp2"])
any_spelling = pytest.mark.parametrize(
    ("logon", "header"), [("", ""), ("", "1128=9"), ("", "1128=10"), ("1137=10", ""), ("1137=10", "1128=9")]
)


def model_order(models, **more):
    return models.NewOrderSingle(
        cl_ord_id="A1", symbol="ZED", side="1", ord_type="1", transact_time=datetime.now(UTC), **more
    )


@pytest.mark.parametrize(("settings", "code"), [({"version": LATEST}, "10"), (PACKS, "9")])
async def test_a_mifid_order_comes_and_goes(settings, code):
    engine = make_engine(**settings, check_rules=True)
    orders = acknowledge(engine)
    async with engine, facing(engine) as peer:
        assert (await peer.logon())[1137] == code
        await peer.send(mifid_text())
        await peer.expect("35=8|1128=!")
        for message in (mifid_order(), model_order(fixlatest, order_origination=5), orders[0]):
            await engine.sessions["peer"].send(message)
            assert (await peer.expect("35=D|1128=!"))["OrderOrigination"] == "5"
        await peer.send(mifid_text().replace("40=1", "40=2"))
        await peer.expect("35=j|380=5")
        with pytest.raises(InvalidMessage, match="Price"):
            await engine.sessions["peer"].send(model_order(fixlatest).model_copy(update={"ord_type": "2"}))
    assert orders[0].version == settings["version"]
    assert orders[0].group("NoOrderAttributes")[0]["OrderAttributeType"] == "4"


@either_model
@any_spelling
async def test_either_model_takes_an_order_and_sends_it_back_as_sp2(models, logon, header):
    engine, seen = engine_with_packs(), []

    @engine.on(models.NewOrderSingle)
    async def echo(session, order):
        seen.append(order)
        changed = copy.deepcopy(order)
        changed.text = "seen"
        return [order, changed]

    async with logged_on(engine, logon) as peer:
        await peer.send(mifid_text(header=header))
        for text in ("!", "seen"):
            await peer.expect(f"35=D|1128={'9' if header else '!'}|447=N|1724=5|2594=4|58={text}")
    assert type(seen[0]) is models.NewOrderSingle
    assert [party.party_id_source for party in seen[0].party_ids] == ["N", "P"]
    assert seen[0].header.appl_ver_id == (header[5:] or None)


async def test_a_model_of_sp2_holds_what_it_has_no_name_for():
    engine = engine_with_packs()
    seen = record(engine, fix50sp2.NewOrderSingle)
    async with logged_on(engine) as peer:
        await peer.send(f"{mifid_text()}|18=1 y")
        [order] = await eventually(lambda: seen)
    source = order.party_ids[1].party_id_source
    assert isinstance(source, fix50sp2.PartyIDSource)
    assert (source.name, source.value) == ("SHORT_CODE_IDENTIFIER", "P")
    assert order.exec_inst == [fix50sp2.ExecInst.NOT_HELD, "y"]
    assert (order.unknown[1724], order.unknown[2593]) == ("5", [{2594: "4", 2595: "Y"}])
    assert pickle.loads(pickle.dumps(order)) == order
    with warnings.catch_warnings(action="error"):
        assert '"party_id_source":"P"' in order.model_dump_json()
    with pytest.raises(ValueError, match="'P' is not a valid"):
        fix50sp2.PartyIDSource("P")


async def test_a_value_that_the_packs_lack_too_does_not_reach_a_model():
    engine = engine_with_packs(allow={"unknown_enum_values": True})
    record(engine, fix50sp2.NewOrderSingle)
    async with logged_on(engine) as peer:
        await peer.send(f"{order_text()}|59=Z")
        assert "TimeInForce(59)" in (await peer.expect("35=j"))[58]


@pytest.mark.parametrize(
    ("message", "stated"),
    [
        (lambda: model_order(fixlatest), "!"),
        (lambda: model_order(fix50sp2), "!"),
        (lambda: model_order(fixlatest, header={"appl_ver_id": "10"}), "9"),
        (lambda: mifid_order(version=LATEST), "!"),
        (lambda: mifid_order(version=SP2, header={1128: "10"}), "9"),
        (lambda: mifid_order(header={"ApplVerID": "10"}), "9"),
        (lambda: mifid_order(header={1128: LATEST}), "9"),
        (lambda: Message("D", {1128: "10", **dict(order().items())}), "9"),
        (lambda: model_order(fix50sp1), "8"),
    ],
)
async def test_appl_ver_id_10_never_goes_out(message, stated):
    engine = engine_with_packs()
    async with logged_on(engine, "1137=10") as peer:
        await engine.sessions["peer"].send(message())
        await engine.sessions["peer"].post(message())
        await peer.expect(f"35=D|1128={stated}")
        await peer.expect(f"35=D|1128={stated}")


@pytest.mark.parametrize(
    ("settings", "models", "stated"),
    [
        ({"version": SP2}, fixlatest, "10"),
        ({"version": LATEST}, fix50sp2, "9"),
        ({"version": LATEST, "extension_packs": True}, fixlatest, "!"),
        ({"version": "FIX.5.0SP1", "extension_packs": True}, fixlatest, "9"),
    ],
)
async def test_other_sessions_state_the_version_of_a_model(settings, models, stated):
    engine = make_engine(**settings)
    async with logged_on(engine) as peer:
        await engine.sessions["peer"].send(model_order(models))
        await peer.expect(f"35=D|1128={stated}")


async def test_each_session_of_an_engine_gets_the_handler_that_suits_it():
    sessions = {"plain": {"version": SP2}, "packs": PACKS, "latest": {"version": LATEST}, "own": PACKS}
    sessions = {name: {"target_comp_id": name, **each} for name, each in sessions.items()}
    defaults = {"sender_comp_id": "ENGINE", "listen": "127.0.0.1:0"}
    engine, seen = Engine(Settings(store="memory:", defaults=defaults, sessions=sessions)), {}

    async def note(session, order):
        seen[session.name] = type(order).__module__.rpartition(".")[2]

    engine.on(fix50sp2.NewOrderSingle)(note)
    engine.on(fixlatest.NewOrderSingle)(note)
    engine.on(fix50sp2.NewOrderSingle, session="own")(note)
    async with engine:
        for name in sessions:
            async with facing(engine, name) as peer:
                await peer.logon()
                await peer.send(order_text())
                await eventually(lambda: name in seen)  # noqa: B023
    assert seen == {"plain": "fix50sp2", "packs": "fixlatest", "latest": "fixlatest", "own": "fix50sp2"}


@pytest.mark.parametrize(("version", "models"), [(SP2, fixlatest), (LATEST, fix50sp2)])
def test_without_the_setting_they_are_two_versions(version, models):
    with pytest.raises(InvalidMessage, match=f"the message is of {version}"):
        models.NewOrderSingle.from_message(order(version=version))


@pytest.mark.parametrize(("logon", "header"), [("1137=10", ""), ("", "1128=10")])
async def test_a_peer_of_plain_sp2_may_speak_fix_latest(logon, header):
    engine = make_engine(version=SP2)
    orders = acknowledge(engine)
    async with logged_on(engine, logon) as peer:
        await peer.send(mifid_text(header=header))
        await peer.expect("35=8|1128=!")
    assert orders[0].version == LATEST


@either_model
async def test_a_request_between_two_engines(models):
    pair = Pair(**PACKS)
    acknowledge(pair.acceptor)
    async with pair:
        report = await pair.client.request(
            mifid_order(), reply=models.ExecutionReport, match="ClOrdID", timeout=20
        )
    assert type(report) is models.ExecutionReport


async def test_a_counterparty_of_an_initiator():
    async with Counterparty(SP2, extension_packs=True) as peer:
        engine = engine_with_packs(connect=await peer.listen())
        seen = record(engine, "PartyRiskLimitsRequest")
        async with engine:
            await peer.logon()
            await peer.send(fixlatest.PartyRiskLimitsRequest(risk_limit_request_id="R1"))
            await eventually(lambda: seen)
            peer.drop()
    assert (seen[0].version, seen[0]["RiskLimitRequestID"]) == (SP2, "R1")


async def test_a_replay_keeps_new_data_fields():
    engine, message = engine_with_packs(), mifid_order()
    message["EncodedComplianceText"] = b"a\x01b"
    shown = []

    @engine.before_resend
    async def note(session, message):
        shown.append(message.data("EncodedComplianceText"))

    async with logged_on(engine) as peer:
        await engine.sessions["peer"].send(message)
        await peer.expect("35=D|2351=3")
        await peer.send("35=2|7=2|16=2")
        assert (await peer.expect("35=D|43=Y|1128=!")).data(2352) == b"a\x01b"
    assert shown == [b"a\x01b"]


@pytest.mark.parametrize("settings", [PACKS, {"version": LATEST}])
async def test_the_admin_page_names_new_fields(start, settings):
    admin = await start(**settings)
    acknowledge(admin.engine)
    peer = await admin.peer()
    await peer.send(mifid_text())
    await peer.expect("35=8")
    fields = {field["name"]: field for field in (await admin.messages())[1]["fields"]}
    assert fields["OrderOrigination"]["meaning"] == "ORDER_RECEIVED_FROM_DIRECT_ACCESS_CUSTOMER"
    assert fields["NoOrderAttributes"]["entries"][0][0]["name"] == "OrderAttributeType"


VENUE = """
[fields]
5001 = "DeskCode String"
5002 = "Gateway String"
[header]
add = "Gateway"
[messages.D]
add = "DeskCode"
required = "DeskCode OrderOrigination"
[rules]
D = ["Account required if OrderOrigination = 1"]
"""


@pytest.fixture
def write(tmp_path):
    def write(text, name="venue.toml"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.mark.parametrize("key", [SP2, LATEST, "ACME"])
@pytest.mark.parametrize("extends", [SP2, LATEST])
@pytest.mark.parametrize("logon", ["", "1137=10"])
async def test_a_venues_file_is_laid_over_the_packs(write, extends, key, logon):
    engine = engine_with_packs(dictionaries={key: write(f'extends = "{extends}"\n{VENUE}')}, check_rules=True)
    acknowledge(engine)
    text = mifid_text(header="1129=ACME|5002=G1")
    async with logged_on(engine, logon) as peer:
        await peer.send(f"{text}|5001=X", text, f"{text}|5001=X".replace("1724=5", "1724=1"))
        await peer.expect("35=8")
        await peer.expect("35=3|371=5001")
        await peer.expect("35=j|380=5")
        with pytest.raises(InvalidMessage, match="DeskCode"):
            await engine.sessions["peer"].send(mifid_order(version=LATEST, header={1129: "ACME"}))


async def test_a_file_that_added_such_fields_itself_goes_on_working(write):
    text = '[fields]\n1724 = "OrderOrigination int"\nPartyIDSource = "P=SHORT"\n[messages.D]\nadd = "1724"'
    engine = engine_with_packs(dictionary=write(f'extends = "{SP2}"\n{text}'))
    acknowledge(engine)
    async with logged_on(engine) as peer:
        await peer.send(mifid_text())
        await peer.expect("35=8")


def test_files_that_cannot_be_honoured_are_refused(write):
    clash = write(f'extends = "{SP2}"\n[fields]\n20001 = "OrderOrigination int"')
    with pytest.raises(DictionaryError, match=r"with extension_packs: .*already belongs to tag 1724"):
        engine_with_packs(dictionary=clash)
    with pytest.raises(DictionaryError, match=r"with extension_packs: .*is a complete dictionary"):
        engine_with_packs(dictionary=write(dumps(bundled(SP2)), "complete.toml"))
    with pytest.raises(DictionaryError, match=r"defines FIX\.4\.4, but FIX\.5\.0SP2 is expected"):
        engine_with_packs(dictionary=write('extends = "FIX.4.4"', "old.toml"))
    files = {version: write(f'extends = "{version}"', f"{version}.toml") for version in (SP2, LATEST)}
    with pytest.raises(SettingsError, match="one dictionary, not two"):
        engine_with_packs(dictionaries=files)
    for version, other in ((SP2, LATEST), (LATEST, SP2)):
        with pytest.raises(DictionaryError, match="extension_packs"):
            make_engine(version=version, dictionary=files[other])


XML = """<fix {}><messages><message name="Odd" msgtype="U1"><field name="SideTradeID"/></message></messages>
<fields><field number="1506" name="SideTradeID" type="STRING"/></fields></fix>"""


@pytest.mark.parametrize("root", ['major="Latest"', 'major="5" minor="0" servicepack="2"'])
@pytest.mark.parametrize("settings", [{"version": SP2}, PACKS, {"version": LATEST}])
async def test_quickfix_files_that_have_the_packs_serve_all_three(write, root, settings):
    engine = make_engine(**settings, dictionary=write(XML.format(root), "venue.xml"))
    seen = record(engine, "Odd")
    async with logged_on(engine) as peer:
        await peer.send("35=U1|1506=T1")
        await eventually(lambda: seen)
    assert (seen[0].version, seen[0]["SideTradeID"]) == (settings["version"], "T1")
