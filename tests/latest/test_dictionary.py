"""FIX.Latest.toml beside FIX 5.0 SP2, and what is known of it without loading it."""

import subprocess
import sys
import tomllib

import pytest

from fixengine import Message, check
from fixengine.dictionary import APPL_VER_IDS, FIXT, VERSIONS, bundled, find_msg_type, packs, version_of
from fixengine.dictionary.bundled import bundled_document, bundled_text
from fixengine.dictionary.rules import standard_rules
from tests.dictionary.layouts import levels, required, tags
from tests.latest.support import LATEST, SP2, mifid_order


def test_it_is_appl_ver_id_10_and_sorts_last():
    assert (APPL_VER_IDS[LATEST], version_of("10")) == ("10", LATEST)
    assert sorted((*VERSIONS, FIXT)) == [*VERSIONS, FIXT]
    assert bundled(FIXT).fields[1128].values["10"] == "FIX_LATEST"
    assert (len(bundled(LATEST).fields), len(bundled(LATEST).messages)) == (6028, 156)


def test_the_tags_that_changed_their_field():
    old, new = bundled(SP2).fields, bundled(LATEST).fields
    renamed = {tag for tag in old.keys() & new.keys() if old[tag].name != new[tag].name}
    assert len(renamed.intersection(packs.REASSIGNED)) == 102
    assert renamed.difference(packs.REASSIGNED) == {1008}  # SideTrdSubTyp gained an e.
    sp2 = bundled(SP2)
    used = {key: {m.tag for level in levels(sp2.layout(key)) for m in level} for key in sp2.messages}
    assert [key for key in used if used[key] & renamed - {1008}] == ["CF", "CG"]


def test_each_data_field_has_its_own_length():
    fields = bundled(LATEST).fields
    pairs = {tag: field.length_tag for tag, field in fields.items() if field.length_tag}
    assert len(pairs) == len(set(pairs.values())) == 83
    odd = {1527: 1525, 1697: 1678, 2371: 2372, 41874: 41873, 42486: 43110, 42684: 43109, 42982: 43111}
    assert odd.items() <= pairs.items()
    assert {tag for tag, field in fields.items() if field.type == "Length"} == {9, 383, *pairs.values()}


def test_open_ranges_and_deprecations():
    fields = bundled(LATEST).fields
    assert all(fields[tag].open for tag in (22, 27, 63, 327, 336, 532, 803, 2594, 2791))
    assert not any(fields[tag].open for tag in (40, 54, 167, 447, 452, 1724))
    assert (fields[226].deprecated, fields[1506].deprecated) == ("FIX.4.4", None)
    assert fields[268].any_order and not fields[453].any_order


def test_it_requires_nothing_that_sp2_does_not():
    for msg_type in bundled(SP2).messages:
        old, new = (set(required(bundled(version).layout(msg_type))) for version in (SP2, LATEST))
        assert new <= old, msg_type


def test_the_standards_rules_hold():
    def named(version):
        dictionary = bundled(version)
        return {*dictionary.tags, *(f"@{name}" for name in dictionary.components)}

    used = {name for rule in standard_rules() for each in (rule, *rule.conditions) for name in each.names}
    assert used & named(SP2) <= named(LATEST)
    order = mifid_order(version=LATEST)
    assert check(order) == []
    order["OrdType"], order["EncodedComplianceText"] = "2", b"x"
    assert [violation.tag for violation in check(order)] == [347, 44]


@pytest.mark.parametrize("version", [*VERSIONS, FIXT])
def test_the_quick_reader_agrees_with_toml(version):
    def bare(value):
        return {k: bare(v) for k, v in value.items()} if isinstance(value, dict) else value.split()

    assert bare(bundled_document(version)) == bare(tomllib.loads(bundled_text(version)))


def test_the_text_gives_the_answers_of_the_dictionary():
    latest = bundled(LATEST)
    for tag, field in latest.fields.items():
        assert (packs.field(tag), packs.tag_named(field.name)) == (field, tag)
    for msg_type in ("D", "AE", "CG", "CL"):
        old = bundled(SP2).layout(msg_type) if msg_type != "CL" else ()
        old_tags, new_tags = (
            {tag for level in levels(layout) for tag in tags(level)}
            for layout in (old, latest.layout(msg_type))
        )
        added = {tag for tag in latest.fields if packs.adds_to_message(msg_type, tag)}
        assert new_tags - old_tags <= added <= new_tags
    assert not packs.adds_to_message("D", 55)


def test_messages_are_found_by_old_and_new_names():
    names = "MassQuoteAcknowledgement", "MassQuoteAck", "PartyRiskLimitsRequest"
    assert [find_msg_type(name) for name in names] == ["b", "b", "CL"]


def test_a_message_with_no_version_is_still_of_sp2():
    message = Message("CG", {"NoPartyList": 0})
    assert (list(message), message.name) == ([1513], "PartyDetailsListReport")
    assert b"1128=" not in bytes(Message("B", {148: "x", 33: [{58: "y"}]}))


def test_a_name_never_reads_another_versions_field():
    assert Message("CF", {1506: 1}).get("SideTradeID") is None
    assert Message("AE", {1506: "T1"}, version=LATEST).get("SideTradeID") == "T1"
    assert Message("AE", {1506: "T1"}, version=LATEST).get("NoPartyListResponseTypes") is None
    assert Message("D", {22: "4"}, version=LATEST)["IDSource"] == "4"


def test_a_built_message_knows_the_tags_of_new_names():
    order = mifid_order()
    assert (order[1724], order.group(2593)[0][2594]) == ("5", "4")
    assert Message("D", {1724: 5}, version="FIX.4.4").get("OrderOrigination") is None


PLAIN_PROGRAM = """
import asyncio, sys
from fixengine import check, to_json
from fixengine.dictionary import packs
from fixengine.dictionary.draft import Draft
from fixengine.models.fix50sp2 import NewOrderSingle
from fixengine.testing import Counterparty
from fixengine.testing.pair import acceptor

opened, loaded, finish = [], [], Draft.finish
sys.addaudithook(lambda event, args: event == "open" and opened.append(str(args[0])))
Draft.finish = lambda draft: loaded.append(draft.version) or finish(draft)
ORDER = "35=D|11=A|55=Z|54=1|60=20270104-09:00:00|40=1"

async def main():
    engine = acceptor("FIX.5.0SP2")

    @engine.on(NewOrderSingle)
    async def echo(session, order):
        to_json(order.to_message())
        return order

    async with engine, Counterparty.facing(engine.sessions["peer"]) as peer:
        await peer.logon()
        await peer.send(ORDER)
        await peer.expect("35=D")
        assert not any("Latest" in name for name in opened), opened
        for n in range(200):
            await peer.send(f"{ORDER}|{9000 + n}=1", f"{ORDER}|1724=5", f"{ORDER}|59=x{n}", f"35=Z{n}")
            for _ in range(4):
                await peer.expect("35=3")
    assert sum("Latest" in name for name in opened) == 1 and "FIX.Latest" not in loaded
    assert packs._field.cache_info().currsize + packs._added_tags.cache_info().currsize == 3

asyncio.run(main())
"""


def test_plain_sp2_never_loads_it_and_reads_its_text_once_for_any_number_of_refusals():
    result = subprocess.run([sys.executable, "-c", PLAIN_PROGRAM], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
