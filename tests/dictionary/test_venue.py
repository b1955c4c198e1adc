import pytest

from fixengine.dictionary import FIXT, Catalog, DictionaryError, bundled
from tests.dictionary.layouts import entry, required, tags

DESK = "[fields]\n5001 = 'Desk String'\n"


def test_new_fields_values_groups_and_messages(venue):
    acme = venue("""
        cstm_appl_ver_id = "ACME1"
        [fields]
        5001 = "NoFees int"
        5002 = "Fee Amt"
        5003 = "Ticket data"
        5010 = "TicketLen int"
        OrdType = "Z=Iceberg"
        Side = "only:1,2"
        59 = "TimeInForce char open"
        [components]
        Fees = "NoFees[ Fee! Currency ]"
        [messages]
        U1 = "Invoice: Account! @Fees Ticket"
    """)
    layout = acme.layout("U1")
    assert (tags(layout), required(entry(layout, 5001))) == ([1, 5001, 5010, 5003], [5002])
    assert (acme.fields[5001].type, acme.fields[5010].type) == ("NumInGroup", "Length")
    assert acme.fields[40].values == {**bundled("FIX.4.4").fields[40].values, "Z": "ICEBERG"}
    assert acme.fields[54].values == {"1": "BUY", "2": "SELL"}
    assert acme.fields[59].open and "0" in acme.fields[59].values
    assert acme.cstm_appl_ver_id == "ACME1"
    assert "Z" not in bundled("FIX.4.4").fields[40].values


def test_a_tag_under_a_new_name_inherits_nothing(venue):
    acme = venue("[fields]\n54 = 'Direction int'")
    assert (acme.fields[54].values, acme.tags.get("Side"), acme.tags["Direction"]) == ({}, None, 54)


def test_one_messages_changes_reach_into_components_but_not_other_messages(venue):
    acme = venue(f"""{DESK}
        [messages.NewOrderSingle]
        add = "Desk!"
        required = ["Symbol", "OrderQty"]
        optional = "TransactTime"
        remove = "SymbolSfx EncodedText"
        groups.NoPartySubIDs.add = "Desk"
    """)
    standard, layout = bundled("FIX.4.4"), acme.layout("D")
    assert required(layout) == [11, 55, 54, 38, 40, 5001]
    assert tags(layout) == [tag for tag in tags(standard.layout("D")) if tag not in (65, 354, 355)] + [5001]
    assert tags(entry(layout, 453, 802)) == [523, 803, 5001]
    assert acme.layout("G") == standard.layout("G")


def test_a_fixed_order_comes_first_and_keeps_lengths_with_their_data(venue):
    layout = venue("[messages.D]\norder = 'Side EncodedText 55 NoPartyIDs ClOrdID'").layout("D")
    assert tags(layout)[:7] == [54, 354, 355, 55, 453, 11, 526]
    assert sorted(tags(layout)) == sorted(tags(bundled("FIX.4.4").layout("D")))


def test_shared_groups_and_components_change_everywhere(venue):
    acme = venue(f"{DESK}[groups.NoPartyIDs]\norder = 'PartyRole'\n[components.Instrument]\nadd = 'Desk'")
    for msg_type in ("D", "8", "AM"):
        assert tags(entry(acme.layout(msg_type), 453)) == [452, 448, 447, 802]
        assert 5001 in tags(acme.layout(msg_type))


@pytest.mark.parametrize(
    ("version", "begin_string"),
    [("FIX.4.4", "FIX.4.4"), ("FIX.4.4", FIXT), ("FIX.5.0SP2", FIXT), (FIXT, FIXT)],
)
def test_header_and_logon_changes_reach_the_transport(venue, version, begin_string):
    acme = venue(
        f"""{DESK}
        EncryptMethod = "9=VENUE"
        [components]
        Keys = "Desk RawData"
        [header]
        add = "Desk"
        required = "SenderSubID"
        [groups.NoHops]
        required = "HopCompID"
        [messages.Logon]
        add = "@Keys"
        """,
        version,
    )
    transport = Catalog(begin_string, {version: acme}).transport
    header = transport.flatten(transport.header)
    assert transport.version == begin_string
    assert tags(header)[-1] == tags(transport.layout("A"))[-1] == transport.tags["Desk"]
    assert 50 in required(header) and required(entry(header, 627)) == [628]
    assert transport.fields[98].values["9"] == "VENUE"
    assert Catalog(begin_string, {version: acme}).transport is transport


def test_dialects_share_one_header(venue):
    one = venue(f"{DESK}[header]\nadd = 'Desk'", "FIX.5.0")
    two = venue("[fields]\n5002 = 'Book String'\n[header]\nadd = 'Book'", "FIX.5.0SP2")
    catalog = Catalog(FIXT, {"FIX.5.0": one, "TWO": two})
    assert tags(catalog.transport.flatten(catalog.transport.header))[-2:] == [5001, 5002]
    assert catalog.application("FIX.5.0SP2", "TWO") is two
    clash = venue("[fields]\n5001 = 'Book String'\n[header]\nadd = 'Book'", "FIX.5.0SP2")
    with pytest.raises(DictionaryError, match=r"FIX\.5\.0SP2: tag 5001 is already Desk"):
        _ = Catalog(FIXT, {"FIX.5.0": one, "FIX.5.0SP2": clash}).transport


def test_a_dialects_changes_are_made_only_once(venue):
    acme = venue("header.remove = 'NoHops'", "FIX.5.0")
    transport = Catalog(FIXT, {"FIX.5.0": acme}).transport
    assert 627 not in tags(transport.flatten(transport.header))
    assert Catalog(FIXT, {FIXT: transport, "FIX.5.0": acme}).transport is transport


def test_only_a_dialects_rules_for_session_messages_reach_the_transport(venue):
    acme = venue(
        "waive = 'PartyRole'\nrules.D = ['Price required']\nrules.A = ['Username required']", "FIX.5.0"
    )
    transport = Catalog(FIXT, {"FIX.5.0": acme}).transport
    assert ([rule.names for rule in transport.rules], transport.waived) == ([("Username",)], frozenset())


def test_a_dialect_without_session_changes_shares_the_bundled_transport(venue):
    acme = venue(f"{DESK}[messages.D]\nadd = 'Desk'", "FIX.5.0SP2")
    assert Catalog(FIXT, {acme.version: acme}).transport is bundled(FIXT)


BROKEN = {
    "[feilds]": "unknown key 'feilds'; did you mean 'fields'?",
    "version = 'FIX.4.4'": "needs either extends",
    "fields = 3": "fields: expected a table",
    "cstm_appl_ver_id = 3": "cstm_appl_ver_id: expected a string",
    "fields.5001 = 3": "fields.5001: expected a string",
    "fields.5001 = 'Desk'": "fields.5001: expected a name and a type",
    "fields.5001 = 'Desk Strng'": "unknown type 'Strng'; did you mean 'String'?",
    "fields.5001 = 'Symbol String'": "already belongs to tag 55",
    "fields.5001 = 'Desk String BUY'": "'BUY' is neither a value",
    "fields.5001 = 'Blob data'": "fields.5001: Blob has no length field",
    "fields.5001 = 'Blob data length:7777'": "Blob has no length field",
    "fields.0 = 'Desk String'": "'0' is not a tag",
    "fields.Sid = 'Z=Z'": "fields.Sid: unknown field 'Sid'",
    "messages.U1 = 'Account'": "messages.U1: expected the message's name",
    "messages.U1 = 'NewOrderSingle: Account'": "already belongs to MsgType D",
    "messages.U1 = 'A1: NoAllocs[ Account'": "never closed",
    "messages.U1 = 'A1: Account ]'": "closes no group",
    "messages.U1 = 'A1: NoAllocs[ ]'": "has no fields",
    "messages.U1 = 'A1: @Partys'": "message A1: unknown component 'Partys'",
    "messages.NewOrderSingel.add = 'Text'": "did you mean 'NewOrderSingle'?",
    "messages.D.require = 'Text'": "messages.D: unknown key 'require'",
    "messages.D.required = 'PartyID'": "messages.D: required: PartyID is not a member at this level",
    "messages.D.groups.NoMDEntries.add = 'Text'": "groups.NoMDEntries: there is no group",
    "components.Parties.add = '@Parties'\nmessages.D.required = 'Symbol'": "Parties contains itself",
    "header.remove = 'MsgSeqNum'": "header: lacks what every message needs: tag 34",
    "header.add = 'Dsk'": "header: add: unknown field 'Dsk'",
    "rules.D = ['Price needed']": "rules.D: 'Price needed': expected 'A required'",
    "rules.D = ['Price required if OrdTyp = 2']": "did you mean 'OrdType'?",
    "rules.D = ['Price required if OrdType = LIMT']": "did you mean 'LIMIT'?",
    "rules.D = ['Price required if OrdType = 2 or 4']": "list values with commas",
    "rules.D = ['Price required if']": "expected a field",
    "rules.D = ['PartyID required']": "PartyID is not a member there",
    "rules.D = ['unique Price']": "must name the group's counter",
    "rules.NoPartyID = ['PartyID required']": "did you mean 'NoPartyIDs'?",
    "waive = 'PartyRol'": "waive: unknown field 'PartyRol'",
}


@pytest.mark.parametrize("version", ["FIX.4.4", "FIX.5.0"])
@pytest.mark.parametrize("text", BROKEN)
def test_an_error_names_file_element_and_cause(venue, text, version):
    with pytest.raises(DictionaryError, match=r"venue1\.toml: ") as caught:
        venue(text, version)
    assert BROKEN[text] in str(caught.value)
