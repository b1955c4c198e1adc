import subprocess
import sys

import pytest

from fixengine.dictionary import FIXT, VERSIONS, Catalog, DictionaryError, bundled, find_msg_type, load
from fixengine.dictionary.fields import DATA_TYPES, TYPES
from fixengine.dictionary.writer import dumps
from tests.dictionary.layouts import contents, entry, levels, tags

every_version = pytest.mark.parametrize("version", [*VERSIONS, FIXT])


@every_version
def test_fields_need_no_special_cases(version):
    fields = bundled(version).fields
    for field in fields.values():
        assert field.type in TYPES
        assert (field.length_tag is not None) == (field.type in DATA_TYPES)
        assert field.length_tag is None or fields[field.length_tag].type == "Length"
        assert field.type != "char" or all(len(value) == 1 for value in field.values)
        assert all(name.isidentifier() and name.isupper() for name in field.values.values())
        assert len(set(field.values.values())) == len(field.values)


@every_version
def test_layouts_need_no_special_cases(version):
    dictionary = bundled(version)
    for msg_type, message in dictionary.messages.items():
        assert message.admin == (msg_type in ("0", "1", "2", "3", "4", "5", "A"))
        for level in levels(dictionary.layout(msg_type)):
            assert len(set(tags(level))) == len(level)
            for index, member in enumerate(level):
                field = dictionary.fields[member.tag]
                assert member.entry is None or (member.entry and field.type == "NumInGroup")
                assert field.length_tag in (None, level[index - 1].tag)


@every_version
def test_what_is_written_reads_back_equal(version, write):
    assert contents(load(write(dumps(bundled(version))))) == contents(bundled(version))


@every_version
def test_every_message_is_found_by_type_and_by_name(version):
    for msg_type, message in bundled(version).messages.items():
        assert find_msg_type(msg_type) == find_msg_type(message.name) == msg_type


def test_finding_a_message_parses_no_dictionary():
    code = (
        "from fixengine.dictionary import bundled, find_msg_type\n"
        "print(find_msg_type('NewOrderSingle'), find_msg_type('Symbol'), bundled.cache_info().currsize)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["D", "None", "0"]


def test_the_session_layer_is_complete():
    fixt = bundled(FIXT)
    assert tags(entry(fixt.layout("A"), 384)) == [372, 385, 1130, 1406, 1131, 1410]
    assert {789, 925, 1137, 1407, 1408, 1409} <= set(tags(fixt.layout("A")))
    assert {789, 1409} <= set(tags(fixt.layout("5")))
    assert tags(entry(fixt.flatten(fixt.header), 627)) == [628, 629, 630]
    assert not fixt.messages["n"].admin


def test_open_ranges_and_deprecations_are_marked():
    fields = bundled("FIX.5.0SP2").fields
    assert [tag for tag in (27, 54, 63, 336, 452, 532) if fields[tag].open] == [27, 63, 336, 532]
    assert (fields[226].deprecated, fields[55].deprecated) == ("FIX.4.4", None)


def test_groups_that_engines_order_differently_are_marked():
    fields = bundled("FIX.5.0SP2").fields
    assert [tag for tag in (268, 453, 702, 864) if fields[tag].any_order] == [268, 702, 864]


def test_an_unknown_version_is_an_error():
    with pytest.raises(DictionaryError, match=r"did you mean 'FIX\.4\.4'"):
        bundled("FIX4.4")


def test_a_catalog_falls_back_on_the_bundled_dictionaries():
    catalog = Catalog(FIXT)
    assert catalog.transport is bundled(FIXT)
    assert catalog.application("FIX.4.3", "unheard of") is bundled("FIX.4.3")
    assert not Catalog("FIX.4.2").carries("FIX.4.3")


@pytest.mark.parametrize("version", ["FIX.4.4", "FIX.5.0", "FIX.5.0SP2"])
def test_ranges_that_are_open_in_prose_alone_are_marked(version):
    fields = bundled(version).fields
    assert [tag for tag in (54, 167, 492, 577, 803, 847) if fields[tag].open] == [492, 577, 803, 847]
