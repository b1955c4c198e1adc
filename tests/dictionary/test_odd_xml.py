"""What some QuickFIX engine loads is loaded, with that engine's meaning and a warning."""

import pytest

from fixengine.dictionary import DictionaryError, load
from fixengine.dictionary.writer import dumps
from tests.dictionary.layouts import contents, entry, required, tags
from tests.dictionary.samples import HOPS, defined, field, members, with_messages, xml

ORDER = xml(members("ClOrdID!"))


@pytest.fixture
def odd(write):
    """Loads a file that must give the warning, and must convert."""

    def odd(text, warning):
        dictionary = load(write(text, ".xml"))
        assert any(warning in each for each in dictionary.warnings), dictionary.warnings
        assert contents(load(write(dumps(dictionary)))) == contents(dictionary)
        return dictionary

    return odd


def test_a_plain_file_has_no_warnings(write):
    assert load(write('<?xml version="1.0"?><!-- ours -->' + ORDER)).warnings == ()


def test_a_tag_answers_to_all_its_names_and_has_the_values_of_all(odd):
    fields = defined(5001, "Desk", "CHAR", "A") + defined(5001, "Book", "STRING", "BB")
    dictionary = odd(
        xml(members("Desk", "Book!"), fields), "tag 5001 is defined more than once, as Desk and Book"
    )
    book = dictionary.fields[5001]
    assert (book.name, book.type, list(book.values), book.open) == ("Book", "String", ["A", "BB"], False)
    assert dictionary.tags["Desk"] == dictionary.tags["Book"] == 5001
    assert required(dictionary.layout("D")) == [5001]


def test_a_tag_is_shown_by_a_name_that_is_used(odd):
    assert odd(xml(members("Symbol"), defined(55, "Ticker")), "tag 55").fields[55].name == "Symbol"


def test_a_field_defined_again_without_values_takes_any(odd):
    assert odd(xml(fields=field("CHAR", ("A", "A")) + field("CHAR")), "tag 9001").fields[9001].open


def test_a_name_means_its_last_tag(odd):
    dictionary = odd(xml(members("Symbol"), defined(5055, "Symbol")), "field 55 'Symbol' shares its name")
    assert (tags(dictionary.layout("D")), dictionary.fields[55].name) == ([5055], "Symbol_55")


@pytest.mark.parametrize(
    ("stated", "name"),
    [
        ("Desk Code", "DeskCode"),
        (" Desk", "Desk"),
        ("Px(bid)", "PxBid"),
        ("42", "Field42"),
        ("", "Field5001"),
    ],
)
def test_a_name_that_we_cannot_write_is_mended(odd, stated, name):
    dictionary = odd(xml(f'<field name="{stated}"/>', defined(5001, stated)), f"is called {name}")
    assert (dictionary.tags[name], tags(dictionary.layout("D"))) == (5001, [5001])


def test_a_mended_name_never_takes_another(odd):
    dictionary = odd(xml(members("Symbol ", "Symbol"), defined(5001, "Symbol ")), "is called Symbol_5001")
    assert tags(dictionary.layout("D")) == [5001, 55]


@pytest.mark.parametrize("number", ["05001", " 5001 ", "+5001", "5001a"])
def test_a_number_is_the_digits_that_it_begins_with(odd, number):
    assert odd(xml(fields=defined(number, "Desk")), "is read as 5001").tags["Desk"] == 5001


@pytest.mark.parametrize("number", ["", "0", "-4", "TBD", "12345678901"])
def test_a_field_without_a_tag_is_left_out(odd, number):
    dictionary = odd(xml(members("Desk!", "Symbol"), defined(number, "Desk")), "field Desk: the number")
    assert tags(dictionary.layout("D")) == [55]


@pytest.mark.parametrize("type", ["", 'type=""', 'type="Money"'])
def test_an_unknown_type_is_text(odd, type):
    dictionary = odd(xml(fields=f'<field number="1" name="Odd" {type}/>'), "field Odd: the type")
    assert dictionary.fields[1].type == "String"


def test_a_blank_is_a_value_and_nothing_is_none(odd):
    text = xml(fields=defined(1, "Odd", "CHAR", " ", "", "A", "A").replace("</field>", "<value/></field>"))
    assert list(odd(text, "the value '' cannot be sent").fields[1].values) == [" ", "A"]
    odd(text, "field Odd: the value 'A' is listed more than once")


def test_a_length_may_be_any_integer_with_the_tag_and_the_place_before(write):
    fields = defined(5001, "Size", "INT") + defined(5002, "Blob", "DATA")
    assert load(write(xml(members("Size", "Blob"), fields))).fields[5002].length_tag == 5001


def test_a_data_field_is_no_length(odd):
    fields = defined(5001, "BlobLen", "DATA") + defined(5002, "Blob", "DATA")
    assert odd(xml(fields=fields), "field Blob has no length field").fields[5002].type == "String"


def test_text_that_counts_a_group_in_one_message_stays_text_in_others(write):
    more = f'<message name="List" msgtype="E"><group name="Symbol">{members("ClOrdID")}</group></message>'
    assert load(write(with_messages(xml(members("Symbol")), more))).fields[55].type == "String"


def test_messages_of_one_type_are_merged(odd):
    more = f'<message name="Again" msgtype="D">{members("Symbol!", "ClOrdID")}</message>'
    dictionary = odd(with_messages(ORDER, more), "MsgType D is defined more than once, as Order and Again")
    assert (dictionary.messages["D"].name, required(dictionary.layout("D"))) == ("Order", [11, 55])


def test_messages_get_distinct_names(odd):
    more = '<message name="Order" msgtype="U1"/><message msgtype="U2"/><message name="D" msgtype="U3"/>'
    dictionary = odd(with_messages(ORDER, more), "message U1 'Order' shares its name")
    assert [each.name for each in dictionary.messages.values()] == ["Order", "Order_U1", "MessageU2", "D"]


def test_a_message_without_a_type_is_left_out(odd):
    text = with_messages(ORDER, '<message name="Draft" msgtype=""/>')
    assert list(odd(text, "message Draft: '' is not a MsgType").messages) == ["D"]


def test_only_the_first_section_of_messages_must_be_sound(odd):
    more = f'<message name="A" msgtype="U1"/><message msgtype="U2">{members("No")}</message>'
    text = ORDER.replace("</fix>", f"<messages>{more}</messages></fix>")
    assert list(odd(text, "message U2: unknown field 'No'").messages) == ["D", "U1"]


def test_a_section_inside_another_is_found(odd):
    text = with_messages(
        xml('<component name="C"/>'), f'<components><component name="C">{HOPS}</component></components>'
    )
    assert tags(odd(text, "<components> belongs directly inside <fix>").layout("D")) == [627]


def test_of_two_groups_with_one_counter_the_last_holds(odd):
    text = xml(f'{HOPS}<group name="NoHops">{members("Symbol")}</group>')
    dictionary = odd(text, "message Order: NoHops is listed more than once; the last group holds")
    assert tags(entry(dictionary.layout("D"), 627)) == [55]


def test_a_group_of_nothing_is_a_plain_field(odd):
    text = xml('<group name="NoHops"><component name="C"/></group>', components='<component name="C"/>')
    assert [member.entry for member in odd(text, "group NoHops has no fields").layout("D")] == [None]


def test_a_component_defined_twice_refuses_what_neither_definition_would(odd):
    first = f'<component name="C">{members("ClOrdID!", "HopCompID!")}{HOPS}</component>'
    hops = HOPS.replace("HopCompID", "Symbol")
    second = f'<component name="C">{members("Symbol!", "ClOrdID!")}{hops}</component>'
    text = xml('<component name="C" required="Y"/>', components=first + second)
    layout = odd(text, "component C is defined more than once").layout("D")
    assert (tags(layout), required(layout), tags(entry(layout, 627))) == ([11, 628, 627, 55], [11], [628, 55])


def test_a_broken_definition_gives_way_to_a_sound_one(odd):
    both = f'<component name="C">{members("No")}</component><component name="C">{HOPS}</component>'
    assert tags(odd(xml('<component name="C"/>', components=both), "unknown field 'No'").layout("D")) == [627]


@pytest.mark.parametrize(
    "fault", [members("No"), '<component name="No"/>', '<component name="Spare"/>', "<field/>"]
)
def test_a_broken_component_that_no_message_uses_is_left_out(odd, fault):
    components = f'<component name="Spare">{fault}</component><component name="Sound"/>'
    assert list(odd(xml(components=components), "no message uses Spare").components) == ["Sound"]


def test_what_quickfix_skips_in_a_header_may_be_broken(odd):
    assert odd(xml(header='<component name="HopGrp"/>'), "header: component HopGrp is left out").header == ()
    text = xml(header=members("No", "Symbol"), root='major="5" minor="0"')
    assert tags(odd(text, "header: field No is left out").header) == [55]


@pytest.mark.parametrize(
    ("stray", "warning"),
    [
        ('<feld name="Symbol"/>', "message Order: <feld name='Symbol'> has no meaning inside <message>"),
        (f'<field name="ClOrdID">{members("No")}</field>', "<field name='No'> has no meaning inside <field>"),
        ('<field name="ClOrdID" requierd="Y"/>', "the attribute requierd of <field> is ignored"),
        ('<field name="ClOrdID" required="true"/>', "field ClOrdID has required='true', which is read as N"),
        ("/>", "message Order: the text '/>' is ignored"),
        ("S&P \x0b", "the text 'S&P' is ignored"),
        ("<!-- a -- b --->", "not well-formed"),
        ('<?xml version="1.0"?>', "not well-formed"),
        ('<field name="ClOrdID" name="Symbol"/>', "duplicate attribute"),
        ('<field name="ClOrdID"required="N"/>', "not well-formed"),
        ("<our:note/>", "<our:note> has no meaning"),
    ],
)
def test_strays_among_members_change_nothing(odd, write, stray, warning):
    assert odd(xml(members("ClOrdID!") + stray), warning).layout("D") == load(write(ORDER)).layout("D")


@pytest.mark.parametrize(
    "form",
    [
        '<!-- ours -->\n<?xml version="1.0"?>{}',
        '\n<?xml version="1.0"?>{}',
        '<?xml encoding="UTF-8"?>{}',
        "Copyright Acme\n{}",
        "<about><us/></about>{}",
        "{}\n\x1a",
        "{}</fix>",
        "{0}{0}",
    ],
)
def test_what_surrounds_the_root_changes_nothing(odd, write, form):
    assert contents(odd(form.format(ORDER), "not well-formed")) == contents(load(write(ORDER)))


def test_references_are_read_beside_a_bare_ampersand(odd):
    text = xml(fields=defined(1, "Odd", "STRING", "S&P", "&lt;&#65;&#x42;&amp;", "&nbsp;&#xD800;"))
    assert list(odd(text, "not well-formed").fields[1].values) == ["S&P", "<AB&", "&nbsp;&#xD800;"]


def test_an_entity_is_not_expanded_in_loose_xml_either(odd):
    text = '<!-- x --><?xml version="1.0"?><!DOCTYPE fix [<!ENTITY e "ha">]>' + xml(
        fields=field("INT", ("&e;", ""))
    )
    assert list(odd(text, "not well-formed").fields[9001].values) == ["&e;"]


def test_a_root_of_another_name(odd):
    assert "D" in odd(ORDER.replace("<fix", "<FIX").replace("fix>", "FIX>"), "the root is <FIX>").messages


def test_toml_may_quote_xml(write):
    assert load(write("# from <fix></fix>\nextends = 'FIX.4.2'")).version == "FIX.4.2"
    with pytest.raises(DictionaryError, match="neither XML nor valid TOML"):
        load(write("extends ="))


def test_warnings_are_bounded_and_printable(write):
    strays = "".join(f'<note name="{number}&#10;{"x" * 1000}"/>' for number in range(500))
    warnings = load(write(xml(strays))).warnings
    assert (len(warnings), warnings[-1]) == (51, "there are 450 more warnings")
    assert all(len(each) < 310 and each.isprintable() for each in warnings)
