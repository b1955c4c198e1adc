import pytest

from fixengine.codec import Message, bind, decode, encode
from fixengine.dictionary import FIXT, VERSIONS, bundled, load
from fixengine.dictionary.rules import standard_rules
from fixengine.rules import check
from fixengine.rules.plan import plan_for

REPORT = {721: "R1", 709: 1, 712: 1, 722: 0, 715: "20270105"}
HEADER = {49: "A", 56: "B", 34: 1, 52: "20270105-09:00:00"}
PARTY = {448: "DESK", 447: "D", 452: 1}
DATE = "20270105-09:00:00"


def report(fields, header=None):
    return Message("AM", REPORT | fields, header=HEADER | (header or {}), version="FIX.5.0SP2")


def found(message):
    return [(violation.tag, violation.missing) for violation in check(message)]


# Fields that break one rule, the tag at fault, and fields that mend it.
MISSING = [
    ({48: "X"}, 22, {22: "4"}),
    ({762: "X"}, 167, {167: "MLEG"}),
    ({460: 11}, 167, {460: 5}),
    ({460: 11, 762: "X"}, 167, {167: "GO"}),
    ({167: "TBA"}, 667, {667: "202701"}),
    ({355: b"x"}, 347, {355: None}),
    ({711: [{311: "U"}, {311: "V", 363: b"x"}]}, 347, {711: [{311: "U"}]}),
    ({453: [PARTY, {448: "X", 452: 2}]}, 447, {453: [PARTY]}),
    ({453: [{448: "X", 447: "D"}]}, 452, {453: []}),
    ({702: [{703: "TQ", 539: [{524: "X", 525: "D"}]}]}, 538, {702: [{703: "TQ"}]}),
    ({864: [{865: 1, 1145: DATE}]}, 866, {864: [{865: 1, 866: "20270105", 1145: DATE}]}),
    ({1483: [{1484: 1}, {1484: 2}]}, 1490, {1483: [{1484: 1, 1490: 1}, {1484: 2}]}),
    ({1483: [{1484: 1, 1491: [{1492: DATE}]}]}, 1493, {1483: [{1484: 1}]}),
    (
        {1483: [{1484: 1, 1491: [{1492: DATE, 1493: DATE, 1494: [{1495: "09:00:00"}]}]}]},
        1496,
        {1483: [{1484: 1, 1491: [{1492: DATE, 1493: DATE}]}]},
    ),
]
# These entries lack their delimiter, so they can be built but not encoded.
MISSING_DELIMITER = [
    ({453: [{447: "D", 452: 1}]}, 448, {453: [PARTY]}),
    ({702: [{703: "TQ"}, {704: 5}]}, 703, {702: [{704: 5}]}),
    ({1483: [{1485: 1}]}, 1484, {1483: [{1484: 1}]}),
    ({555: [{}]}, 600, {555: [{602: "X"}]}),
    ({711: [{}]}, 311, {711: [{309: "X"}]}),
    ({711: [{311: "U", 887: [{889: "X"}]}]}, 888, {711: [{311: "U"}]}),
    ({386: [{625: "1"}]}, 336, {386: [{336: "1"}]}),
]


@pytest.mark.parametrize(("fields", "tag", "mended"), MISSING + MISSING_DELIMITER)
def test_a_missing_field_is_named(fields, tag, mended):
    assert found(report(fields)) == [(tag, True)]
    assert found(report({k: v for k, v in (fields | mended).items() if v is not None})) == []


@pytest.mark.parametrize(("fields", "tag", "mended"), MISSING)
def test_a_received_message_gives_the_same(fields, tag, mended):
    assert check(decode(encode(report(fields)))) == check(report(fields))


@pytest.mark.parametrize("version", ["FIX.4.2", "FIX.5.0SP2"])
@pytest.mark.parametrize(("ord_type", "missing"), [("1", []), ("2", [44]), ("3", [99]), ("4", [44, 99])])
def test_an_order_needs_the_prices_of_its_type(version, ord_type, missing):
    assert [v.tag for v in check(Message("D", {40: ord_type}, version=version))] == missing


def test_header_rules():
    hops = {627: [{628: "HUB"}]}
    assert found(report({}, hops)) == [(627, False)]
    assert found(report({}, {43: "Y"})) == [(122, True)]
    assert found(report({355: b"x"}, hops | {115: "FUND", 43: "N", 347: "UTF-8"})) == []


@pytest.mark.parametrize(
    ("wrap", "counter", "tags"),
    [
        (lambda group: group, 453, (448, 447, 452)),
        (lambda group: group, 1018, (1019, 1050, 1051)),
        (lambda group: {702: [{703: "TQ", **group}]}, 539, (524, 525, 538)),
        (lambda group: {711: [{311: "U", **group}]}, 1058, (1059, 1060, 1061)),
    ],
)
def test_parties_are_unique(wrap, counter, tags):
    def parties(*roles):
        return report(wrap({counter: [dict(zip(tags, ("DESK", "D", role), strict=True)) for role in roles]}))

    assert found(parties("1", "2", "01")) == [(counter, False)]
    assert found(parties("1", "2")) == []


def test_all_violations_are_reported_in_sentences():
    message = report({48: "X", 453: [PARTY, PARTY], 702: [{703: "TQ", 539: [{524: "X", 525: "D"}]}]})
    assert [str(violation) for violation in check(message)] == [
        "SecurityIDSource(22) is required when SecurityID(48) is present",
        "PartyID(448), PartyIDSource(447), PartyRole(452) must be a unique combination, "
        "but entry 1 is repeated in entry 2 of NoPartyIDs(453)",
        "NestedPartyRole(538) is required in entry 1 of NoNestedPartyIDs(539) in entry 1 of NoPositions(702)",
    ]


@pytest.mark.parametrize("version", VERSIONS[3:])
def test_shared_components_keep_their_rules_in_every_message_and_version(version):
    assert found(Message("D", {"NoPartyIDs": [{"PartyID": "X", "PartyRole": 1}]}, version=version)) == [
        (447, True)
    ]
    listed = Message("AA", {146: [{55: "A", 48: "X", 22: "4"}, {55: "B", 48: "Y"}]}, version=version)
    assert found(listed) == [(22, True)]


def test_a_model_can_be_checked():
    from fixengine.models.fix50sp2 import PositionMaintenanceReport

    assert found(PositionMaintenanceReport.from_message(report({48: "X"}))) == [(22, True)]


def test_the_standards_rules_hold_in_a_quickfix_dictionary(write):
    message = Message("U1", {48: "X"})
    xml = """<fix major="5" minor="0"><messages><message name="Odd" msgtype="U1">
    <field name="SecurityID"/><field name="SecurityIDSource"/></message></messages><fields>
    <field number="48" name="SecurityID" type="STRING"/>
    <field number="22" name="SecurityIDSource" type="STRING"/>
    </fields></fix>"""
    bind(message, load(write(xml)))
    assert found(message) == [(22, True)]


def test_every_standard_rule_finds_all_its_fields_in_some_version():
    def complete(plan):
        for bound in plan.rules:
            if all(test.places or test.condition.kind in ("anywhere", "not last") for test in bound.tests):
                yield bound.rule
        for _, inner in plan.groups:
            yield from complete(inner)

    unused = set(standard_rules())
    for dictionary in map(bundled, ("FIX.5.0SP2", "FIX.5.0", FIXT)):
        for msg_type in dictionary.messages:
            for plan in plan_for(bundled(FIXT), dictionary, msg_type):
                unused -= set(complete(plan))
    assert not unused


@pytest.mark.parametrize("version", ["FIX.4.4", "FIX.5.0SP2"])
@pytest.mark.parametrize(
    ("scope", "rule", "broken", "kept", "expected"),
    [
        ("D", "Price required if OrdType = LIMIT, 4", {40: "2"}, {40: "1"}, [44]),
        ("D", "Price StopPx required if 40 = 4", {40: "4"}, {40: "4", 44: 1, 99: 1}, [44, 99]),
        ("D", "ExpireDate or ExpireTime required if 59 = 6", {59: "6"}, {59: "6", 126: DATE}, [432]),
        ("D", "Account required if OrderQty > 99.5 and no Text", {38: 100}, {38: 100, 58: "x"}, [1]),
        ("D", "Account required if OrderQty < 0", {38: -1}, {38: "NaN"}, [1]),
        ("D", "Account required if Side != BUY", {}, {54: "1"}, [1]),
        ("D", 'Account required if Text = "a, b"', {58: "a, b"}, {58: "a"}, [1]),
        ("D", "Account required if ExecInst = G", {18: "1 G"}, {18: "1 2"}, [1]),
        ("D", "Price forbidden if OrdType = MARKET", {40: "1", 44: 1}, {40: "2", 44: 1}, [44]),
        ("D", "StopPx only if OrdType = 3, 4", {99: 1}, {40: "3", 99: 1}, [99]),
        ("D", "@OrderQtyData required", {}, {152: 5}, [38]),
        ("D", "SenderSubID required if Account", {1: "A"}, {}, [50]),
        ("anywhere", "Text forbidden", {58: "x"}, {}, [58]),
        ("NoAllocs", "unique AllocAccount", {78: [{79: "A"}] * 2}, {78: [{79: "A"}, {79: "B"}]}, [78]),
        ("D NoAllocs", "AllocQty required if Side = 1", {54: "1", 78: [{79: "A"}]}, {78: [{79: "A"}]}, [80]),
    ],
)
def test_a_venues_rules(venue, version, scope, rule, broken, kept, expected):
    acme = venue(f"[rules]\n'{scope}' = ['{rule}']", version)
    for fields, tags in ((broken, expected), (kept, [])):
        message = Message("D", fields)
        bind(message, acme)
        assert [violation.tag for violation in check(message)] == tags


def test_a_messages_rule_holds_in_no_other_and_a_standard_one_can_be_waived(venue):
    message = Message("G", {48: "X", 453: [{448: "X"}]})
    bind(message, venue("waive = 'PartyIDSource PartyRole'\nrules.D = ['Account required']"))
    assert found(message) == [(22, True)]
