import os

import pytest

from fixengine.dictionary import DictionaryError, load, loader
from fixengine.dictionary.writer import dumps
from tests.dictionary.layouts import contents, entry, required, tags
from tests.dictionary.samples import FIELDS, HOPS, field, xml


@pytest.mark.parametrize(
    ("spelling", "type"),
    [
        ("DAY-OF-MONTH", "DayOfMonth"),
        ("MONTH-YEAR", "MonthYear"),
        ("QUANTITY", "Qty"),
        ("MULTIPLEVALUESTRING", "MultipleStringValue"),
        ("TIME", "UTCTimestamp"),
        ("DATE", "LocalMktDate"),
        ("UTCDATE", "UTCDateOnly"),
        ("XIDREF", "String"),
        ("CHAR", "char"),
        ("DATA", "String"),  # with no length field it can only end at a SOH
    ],
)
def test_types_get_their_standard_names(write, spelling, type):
    assert load(write(xml(fields=field(spelling)))).fields[9001].type == type


def test_char_is_text_before_fix_42_and_where_values_are_longer(write):
    assert load(write(xml(fields=field("CHAR"), root='major="4" minor="1"'))).fields[9001].type == "String"
    assert load(write(xml(fields=field("CHAR", ("99", "OTHER"))))).fields[9001].type == "String"


def test_odd_values_are_tidied_and_survive_conversion(write):
    values = [
        ("f ", "A"),
        ("f", "B"),
        ("g", "A"),
        ("5", "5_YR"),
        ("x='y &quot;", "Good 'til cancel"),
        ("+", ""),
    ]
    dictionary = load(write(xml(fields=field("STRING", *values))))
    assert dictionary.fields[9001].values == {
        "f": "A",
        "g": "A_G",
        "5": "VALUE_5_YR",
        "x='y \"": "GOOD_TIL_CANCEL",
        "+": "VALUE",
    }
    assert not dictionary.fields[9001].open
    assert contents(load(write(dumps(dictionary)))) == contents(dictionary)


@pytest.mark.parametrize(
    "definition",
    [
        field("STRING", ("A", "A"), more='allowOtherValues="true"'),
        field("STRING", ("A", "A"), ("ISO Country Code", "LOCAL")),
    ],
)
def test_a_list_that_is_not_exhaustive_is_open(write, definition):
    odd = load(write(xml(fields=definition))).fields[9001]
    assert (list(odd.values), odd.open) == (["A"], True)


def test_a_length_is_found_by_name_or_by_place(write):
    fields = """
    <field number="9001" name="Blob" type="DATA"/><field number="9500" name="BlobLen" type="INT"/>
    <field number="9003" name="Doc" type="XMLDATA"/><field number="9600" name="Size" type="LENGTH"/>"""
    found = load(write(xml('<field name="Size"/><field name="Doc"/>', fields))).fields
    assert (found[9001].length_tag, found[9500].type, found[9003].length_tag) == (9500, "Length", 9600)


def test_hops_read_the_same_inline_and_through_a_component(write):
    inline = load(write(xml(header=HOPS)))
    indirect = load(
        write(xml(header='<component name="H"/>', components=f'<component name="H">{HOPS}</component>'))
    )
    assert inline.flatten(inline.header) == indirect.flatten(indirect.header)
    assert tags(entry(inline.flatten(inline.header), 627)) == [628]
    assert inline.fields[627].type == "NumInGroup"


def test_members_are_listed_once_and_an_optional_component_requires_nothing(write):
    members = """<field name="ClOrdID" repeating="Y"/><component name="Empty"/><component name="C"/>
    <field name="ClOrdID" required="y"/>"""
    components = (
        '<component name="Empty"/><component name="C"><field name="Symbol" required="Y"/></component>'
    )
    layout = load(write(xml(members, components=components))).layout("D")
    assert (tags(layout), required(layout)) == ([11, 55], [11])


def test_the_caller_settles_a_missing_service_pack(write):
    path = write(xml(root='major="5" minor="0"'))
    assert load(path).version == "FIX.5.0"
    assert load(path, "FIX.5.0SP2").version == "FIX.5.0SP2"
    assert load(path, "FIX.5.0SP2") is load(path, "FIX.5.0SP2")


def test_a_file_loads_once_until_it_changes(write, tmp_path):
    path = write(xml())
    (tmp_path / "link").symlink_to(path)
    first = load(path)
    assert load(tmp_path / "link", "FIX.4.4") is first
    os.utime(path, ns=(0, 0))
    assert load(path) is not first


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
@pytest.mark.parametrize(
    "text",
    [
        '\n<?xml version="1.0" encoding="UTF-8"?>\n' + xml(fields=field("STRING", ("é€", "A"))),
        "# café\nextends = 'FIX.4.0'\n[fields]\n9001 = '''\nOdd String é€=A'''\n",
    ],
    ids=["xml", "toml"],
)
def test_encodings_and_line_endings_make_no_difference(write, text, encoding, newline):
    assert load(write(text.replace("\n", newline).encode(encoding))).fields[9001].values == {"é€": "A"}


def test_a_declared_encoding_is_followed(write):
    text = '<?xml version="1.0" encoding="Shift_JIS"?>' + xml(fields=field("STRING", ("買", "BUY")))
    assert load(write(text.encode("shift_jis"))).fields[9001].values == {"買": "BUY"}


def test_an_external_dtd_is_not_read(write):
    dtd = write('<!ATTLIST field required CDATA "Y">', ".dtd")
    text = f'<!DOCTYPE fix SYSTEM "{dtd.as_uri()}"><!-- <!ENTITY -->' + xml('<field name="Symbol"/>')
    layout = load(write(text)).layout("D")
    assert (tags(layout), required(layout)) == ([55], [])


def test_entities_are_refused(write):
    outside = write(FIELDS, ".txt")
    for declaration in (f'<!ENTITY e SYSTEM "{outside.as_uri()}">', '<!ENTITY e "ha"><!ENTITY f "&e;&e;">'):
        with pytest.raises(DictionaryError, match="declares the entity 'e'"):
            load(write(f"<!DOCTYPE fix [{declaration}]>" + xml(fields="&e;")))


def test_an_entity_that_is_never_used_does_no_harm(write):
    assert "D" in load(write('<!DOCTYPE fix [<!ENTITY e "ha">]>' + xml())).messages


def chain(length, uses):
    links = (
        f'<component name="C{n}">' + f'<component name="C{n + 1}"/>' * uses + "</component>"
        for n in range(length)
    )
    return "".join(links) + f'<component name="C{length}"/>'


BROKEN = {
    "message Order: unknown field 'Symbl'; did you mean 'Symbol'": xml('<field name="Symbl"/>'),
    "header: unknown field 'Hop'": xml(header='<field name="Hop"/>'),
    "message Order: unknown component 'HopGrp'": xml('<component name="HopGrp"/>'),
    "message Order: a field has no name": xml("<field/>"),
    "message Order: component A: group NoHops: unknown field 'Hop'": xml(
        '<component name="A"/>',
        components='<component name="A"><group name="NoHops"><field name="Hop"/></group></component>',
    ),
    "A contains itself": xml(
        '<component name="A"/>', components='<component name="A"><component name="A"/></component>'
    ),
    "<fields> is missing or empty": '<fix major="4" minor="4"><fields/></fix>',
    "nest more than 32 deep": xml(components=chain(2000, 1)),
    "groups and components nest": xml('<group name="NoHops">' * 2000 + "</group>" * 2000),
    "expands to more than": xml(components=chain(30, 4)),
    "<fix> has no minor attribute": xml(root='major="4"'),
    "line 2: expected </group>, not </message>": xml('<group name="NoHops">'),
    "line 2: cannot read '<field name=Symbol/>": xml("<field name=Symbol/>"),
    "<fix> is never closed": xml().removesuffix("</fix>"),
    "not well-formed XML": xml()[:-9],
    "the root is <html>": "<html/>",
    "is empty": " \n",
    "neither XML nor valid TOML": bytes(range(256)),
}


@pytest.mark.parametrize("cause", BROKEN)
def test_an_error_names_file_element_and_cause(write, cause):
    path = write(BROKEN[cause], ".xml")
    with pytest.raises(DictionaryError) as caught:
        load(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert cause in str(caught.value)


def test_files_that_cannot_be_read(tmp_path, write, monkeypatch):
    for path in (tmp_path, tmp_path / "absent.xml"):
        with pytest.raises(DictionaryError, match="cannot be read"):
            load(path)
    monkeypatch.setattr(loader, "MAX_BYTES", 100)
    with pytest.raises(DictionaryError, match="is larger than"):
        load(write(xml()))
