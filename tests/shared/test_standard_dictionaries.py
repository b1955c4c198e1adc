"""The standard's own files load, and the bundled dictionaries are what the converter makes of them."""

import subprocess
import sys
from pathlib import Path

import pytest

from fixengine.dictionary import FIXT, VERSIONS, bundled, load
from fixengine.dictionary.writer import dumps
from tests.dictionary.layouts import contents, levels, tags

BUNDLED = Path(__file__).parents[2] / "dictionaries"
STANDARD = BUNDLED.parents[1] / "shared" / "standard"
pytestmark = pytest.mark.skipif(not STANDARD.exists(), reason="needs the standard's files")


def shape(dictionary, msg_type):
    return [tags(level) for level in levels(dictionary.layout(msg_type))]


def test_the_bundled_files_are_up_to_date(tmp_path):
    subprocess.run([sys.executable, BUNDLED / "regenerate.py", STANDARD, tmp_path], check=True)
    for version in (*VERSIONS, FIXT):
        assert (tmp_path / f"{version}.toml").read_bytes() == (BUNDLED / f"{version}.toml").read_bytes(), (
            version
        )


@pytest.mark.parametrize("version", [each for each in VERSIONS if each != "FIX.Latest"])
def test_the_bundled_dictionaries_lose_nothing(version):
    source, ours = load(STANDARD / "quickfix" / f"{version.replace('.', '')}.xml", version), bundled(version)
    added = {"n": bundled("FIX.4.3").messages["n"]} if version == "FIX.4.2" else {}
    assert (ours.messages, ours.header) == ({**source.messages, **added}, source.header)
    mended = [name for name, component in source.components.items() if ours.components[name] != component]
    assert mended == (["UsernameGrp"] if version == "FIX.5.0SP2" else [])
    for tag, field in source.fields.items():
        assert (ours.fields[tag].type, ours.fields[tag].values.keys()) == (field.type, field.values.keys())


def test_fix_latest_loses_nothing():
    source = load(STANDARD / "quickfix" / "FIX50SP2-with-extension-packs.xml", "FIX.Latest")
    ours = bundled("FIX.Latest")
    assert ours.components == source.components
    assert [key for key, message in source.messages.items() if ours.messages[key] != message] == ["W"]
    assert shape(ours, "W") == shape(source, "W")
    for tag, field in source.fields.items():
        facts = [(each.type, each.length_tag, each.values.keys()) for each in (field, ours.fields[tag])]
        assert facts[0] == facts[1]


def test_quickfix_values_stay_closed():
    assert not load(STANDARD / "quickfix" / "FIX50SP2.xml").fields[336].open


def test_extension_packs(tmp_path):
    dictionary = load(STANDARD / "quickfix" / "FIX50SP2-with-extension-packs.xml")
    assert (len(dictionary.fields), len(dictionary.messages)) == (6028, 156)
    lengths = {89: 93, 1527: 1525, 1697: 1678, 2371: 2372, 42486: 43110, 42684: 43109, 42982: 43111}
    assert {tag: dictionary.fields[tag].length_tag for tag in lengths} == lengths
    (tmp_path / "converted.toml").write_text(dumps(dictionary))
    assert contents(load(tmp_path / "converted.toml")) == contents(dictionary)


def test_orchestra_agrees_with_quickfix():
    orchestra, ours = load(STANDARD / "orchestra" / "OrchestraFIX44.xml", "FIX.4.4"), bundled("FIX.4.4")
    assert orchestra.tags == ours.tags
    assert orchestra.flatten(orchestra.header) == ours.flatten(ours.header)
    # Orchestra has one more field in these messages' NoSides: 586 in the crosses, 635 in the report.
    assert [key for key in ours.messages if shape(orchestra, key) != shape(ours, key)] == ["s", "t", "AE"]


def test_orchestra_session_layer():
    orchestra, ours = load(STANDARD / "orchestra" / "FIXTSession.xml", FIXT), bundled(FIXT)
    assert orchestra.fields[96].length_tag == 95
    assert shape(orchestra, "A")[1] == shape(ours, "A")[1]
    assert shape(orchestra, "5") == shape(ours, "5")
