"""An entry that loads has an effect, or else a warning."""

import pytest

from fixengine.dictionary import load
from fixengine.dictionary.writer import dumps
from tests.dictionary.layouts import entry, tags
from tests.dictionary.test_orchestra import REPOSITORY

IDLE = {
    "messages.D.add = 'Symbol'": "messages.D: add: Symbol is a member already",
    "header.add = 'SenderSubID'": "header: add: SenderSubID is a member already",
    "messages.D.order = 'Account!'": "messages.D: order: Account has a !",
    "messages.D.remove = 'NoAllocs[ AllocQty ]'": "remove: NoAllocs means the whole group",
    "messages.D.remove = 'EncodedTextLen'": "remove: EncodedTextLen stays",
    "messages.D = { required = 'Account', optional = 'Account' }": "required: Account is under optional too",
    "components.Spare = 'Account'": "components.Spare: no message holds this component",
    "fields.Account = 'closed'": "fields.Account: closed has no effect",
    "fields.Account = 'any-order'": "fields.Account: any-order has no effect",
    "fields.NoAllocs = 'only:1'": "the values of NoAllocs are not checked",
    "fields.RefMsgType = 'only:D'": "the values of RefMsgType are not checked",
    "fields.78 = 'NoAllocs String'": "fields.78: NoAllocs is a NumInGroup by its use",
    "waive = 'Account'": "waive: no rule of the standard is about Account",
    "rules.D = ['Price required if MDReqID']": "names MDReqID, which MsgType D does not hold",
    "rules.D = ['@PositionQty required']": "names @PositionQty, which MsgType D does not hold",
}


@pytest.mark.parametrize("version", ["FIX.4.4", "FIX.5.0"])
@pytest.mark.parametrize("text", IDLE)
def test_an_entry_without_effect(venue, text, version):
    (warning,) = venue(text, version).warnings
    assert IDLE[text] in warning


@pytest.mark.parametrize("version", ["FIX.4.4", "FIX.5.0"])
def test_entries_with_an_effect_give_no_warning(venue, version):
    text = """
    waive = 'PartyRole'
    fields = { 5001 = 'Desk String alias:Book', NoHops = 'any-order', Side = 'only:1,2' }
    components.Keys = 'Book'
    messages.A.add = '@Keys'
    messages.D = { add = 'Account!', required = 'Symbol', remove = 'EncodedText' }
    rules.D = ['@Instrument required if SenderSubID', 'Price required if no PartyID']
    """
    assert venue(text, version).warnings == ()


def test_a_cstm_appl_ver_id_selects_no_transport(venue):
    assert "cstm_appl_ver_id has no effect" in venue("cstm_appl_ver_id = 'A'", "FIXT.1.1").warnings[0]


def test_a_group_that_is_added_again_replaces_the_old(venue):
    assert tags(entry(venue("messages.D.add = 'NoAllocs[ AllocQty ]'").layout("D"), 78)) == [80]


def test_rules_and_waivers_are_written_for_models_to_keep(venue, write):
    dictionary = venue(
        """waive = 'PartyRole PartyIDSource'
        [rules]
        D = ['Price or StopPx required if OrdType != 1, 2 and no Text and OrderQty > 1.5', 'Text forbidden']
        'D NoAllocs' = ['unique AllocAccount AllocQty', 'AllocQty required if not last']
        anywhere = ['Account only if any Encoded* and Text = "a ""b"", c" and Symbol or Side']
        """
    )
    again = load(write(dumps(dictionary)))
    assert (again.rules, again.waived) == (dictionary.rules, dictionary.waived)


def test_what_is_not_read_of_orchestra(write):
    members = '<o:fieldRef id="1"><o:rule/></o:fieldRef><o:fieldRef id="8" presence="constant" value="X"/>'
    dictionary = load(write(REPOSITORY.replace('<o:componentRef id="1024"/>', members)))
    assert dictionary.warnings == (
        "the conditional <rule>s of members are not read (1, such as fieldRef 1)",
        "the fixed values of constant members are not read (1, such as fieldRef 8)",
    )
