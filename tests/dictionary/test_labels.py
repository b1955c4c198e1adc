import pytest

from fixengine.dictionary import FIXT, DictionaryError, load
from fixengine.dictionary.writer import dumps
from tests.dictionary.samples import both_layers, transport_only, xml
from tests.dictionary.test_orchestra import REPOSITORY

SP2 = "FIX.5.0SP2"


@pytest.mark.parametrize(
    ("text", "label", "expected"),
    [
        (xml(root='major="5" minor="0" servicepack="1"'), "FIX.5.0SP1", "FIX.5.0"),
        (xml(), "FIX.4.4", "FIX.4.2"),
        (xml(), "FIX.4.4", SP2),
        (both_layers(), FIXT, SP2),
        (both_layers('major="5" minor="0" servicepack="2"'), SP2, FIXT),
    ],
)
def test_a_quickfix_file_serves_another_version_with_a_warning(write, text, label, expected):
    path = write(text)
    dictionary = load(path, expected)
    assert dictionary.warnings == (f"the file is labelled {label}, and is used for {expected}",)
    assert (dictionary.version, load(path).version, load(path).warnings) == (expected, label, ())
    assert load(path, expected) is dictionary


@pytest.mark.parametrize(
    ("text", "expected", "cause"),
    [
        (transport_only(), SP2, "swapped"),
        (xml(root='major="5" minor="0"'), FIXT, "swapped"),
        ("extends = 'FIX.4.4'", FIXT, "swapped"),
        ("extends = 'FIX.4.4'", "FIX.4.2", "defines FIX.4.4, but FIX.4.2 is expected"),
        (xml(), "FIX.9", "FIX.9 is expected"),
    ],
)
def test_another_version_is_refused(write, text, expected, cause):
    with pytest.raises(DictionaryError, match=cause):
        load(write(text), expected)


def test_a_converted_file_still_serves_both_layers(write):
    assert "D" in load(write(dumps(load(write(both_layers())))), SP2).messages


@pytest.mark.parametrize(
    ("root", "version"),
    [
        ('major=" 4" minor="02"', "FIX.4.2"),
        ('type="FIXT" major="5" minor="0" servicepack="SP1"', "FIX.5.0SP1"),
        ('type="FIX" major="1" minor="1"', FIXT),
        ('type="fix" major="4" minor="4" servicepack="2"', "FIX.4.4"),
    ],
)
def test_the_numbers_give_the_version(write, root, version):
    assert load(write(xml(root=root))).version == version


@pytest.mark.parametrize(
    ("text", "version"), [(xml(), SP2), (both_layers(), "FIX.4.4"), (transport_only(), FIXT)]
)
def test_the_content_gives_the_version_where_the_numbers_are_none(write, text, version):
    dictionary = load(write('<fix major="7" minor="2">' + text.partition(">")[2]))
    assert dictionary.version == version
    assert dictionary.warnings[0].startswith("<fix major='7' minor='2'> is no version of FIX")


@pytest.mark.parametrize(
    "text", [xml(root='major="Latest"'), REPOSITORY.replace("FIX.4.4", "FIX.Latest_EP269", 1)]
)
def test_fix_latest_also_serves_sp2(write, text):
    path = write(text)
    assert load(path).version == "FIX.Latest"
    assert (load(path, SP2).version, load(path, SP2).warnings) == (SP2, ())
