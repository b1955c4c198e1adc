"""On FIXT.1.1 each message has its own version."""

import pytest

from fixengine import InvalidMessage, SettingsError, decode
from fixengine.dictionary import DictionaryError
from tests.support import make_engine, order, order_text

LATEST = "FIX.5.0SP2"
ORDERS_IN_FIX_42 = "384=1|372=D|385={}|1130=4|1410=Y"


async def test_each_direction_has_its_own_default(start):
    rig = await start(version=LATEST)
    assert (await rig.logon("1137=6"))[1137] == "9"
    assert (await rig.deliver(order_text())).version == "FIX.4.4"
    assert (await rig.deliver(order_text(header="1128=4"))).version == "FIX.4.2"
    for version, stated in ((None, "!"), (LATEST, "!"), ("FIX.4.4", "6")):
        await rig.session.send(order(version=version))
        await rig.peer.expect(f"35=D|1128={stated}")


async def test_an_unknown_version_is_refused(start):
    rig = await start(version=LATEST)
    await rig.refused("35=A|34=1|98=0|108=30|1137=77")
    assert "DefaultApplVerID" in (await rig.peer.expect("35=5"))[58]
    await rig.ended()
    await rig.logon()
    await rig.peer.send(order_text(header="1128=1"))
    await rig.peer.expect("35=3|371=1128|373=18")


async def test_a_fix_4_session_carries_only_its_own_version(meet):
    rig = await meet()
    with pytest.raises(InvalidMessage, match=r"FIX\.4\.2"):
        await rig.session.send(order(version="FIX.4.2"))


async def test_the_peers_logon_sets_defaults_for_single_types(start):
    rig = await start(version=LATEST)
    await rig.logon(ORDERS_IN_FIX_42.format("S"))
    assert (await rig.deliver(order_text())).version == "FIX.4.2"
    assert (await rig.deliver(order_text(header="1128=6"))).version == "FIX.4.4"
    assert (await rig.deliver("35=H|11=A|55=ZED|54=1")).version == LATEST
    await rig.session.send(order())
    await rig.peer.expect("35=D|1128=!")
    await rig.drop()
    await rig.logon("384=1|372=D|385=S|1130=4")
    assert (await rig.deliver(order_text())).version == LATEST


@pytest.mark.parametrize("announcer", ["we", "the peer"])
async def test_a_type_with_a_default_of_its_own_always_states_its_version(start, announcer):
    rig = await start(version=LATEST, queue_offline=True)
    await rig.session.send(order("queued"))

    @rig.engine.prepare_logon
    async def announce(session, logon):
        if announcer == "we":
            logon[384] = [{372: "D", 385: "S", 1130: "4", 1410: True}]

    await rig.logon("" if announcer == "we" else ORDERS_IN_FIX_42.format("R"))
    await rig.peer.send("35=2|7=1|16=1")
    assert decode(bytes(await rig.peer.expect("11=queued|1128=9"))).version == LATEST
    for version in (LATEST, "FIX.4.2"):
        await rig.session.send(order(version=version))
        assert decode(bytes(await rig.peer.expect("35=D|1128=*"))).version == version
    assert (await rig.deliver(order_text())).version == LATEST


async def test_our_logon_can_set_a_default_for_what_we_receive(start):
    rig = await start(version=LATEST)

    @rig.engine.prepare_logon
    async def announce(session, logon):
        logon[384] = [{372: "D", 385: "R", 1130: "4", 1410: True}]

    await rig.logon()
    assert (await rig.deliver(order_text())).version == "FIX.4.2"


async def test_extension_pack_and_custom_version_are_carried(start):
    rig = await start(version=LATEST, logon_fields={"DefaultApplExtID": 228, "DefaultCstmApplVerID": "ACME1"})
    logon = await rig.logon()
    assert (logon[1407], logon[1408]) == ("228", "ACME1")
    await rig.session.send(await rig.deliver(order_text(header="1156=228|1129=ACME1")))
    await rig.peer.expect("35=D|1156=228|1129=ACME1")


async def test_a_custom_version_chooses_its_dictionary(meet, tmp_path):
    path = tmp_path / "acme.toml"
    path.write_text(
        f'extends = "{LATEST}"\n[fields]\n5001 = "Desk String"\n[messages.NewOrderSingle]\nadd = "Desk"'
    )
    rig = await meet(version=LATEST, dictionaries={"ACME1": path})
    assert (await rig.deliver(order_text(header="1129=ACME1") + "|5001=EQ"))["Desk"] == "EQ"
    await rig.peer.send(order_text() + "|5001=EQ")
    await rig.peer.expect("35=3|371=5001")


def test_swapped_dictionaries_fail_at_start(tmp_path):
    for version in (LATEST, "FIXT.1.1"):
        (tmp_path / version).write_text(f'extends = "{version}"')
    swapped = {LATEST: tmp_path / "FIXT.1.1", "FIXT.1.1": tmp_path / LATEST}
    with pytest.raises((DictionaryError, SettingsError), match=r"FIXT\.1\.1"):
        make_engine(version=LATEST, dictionaries=swapped)
