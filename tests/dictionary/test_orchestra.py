import pytest

from fixengine.dictionary import DictionaryError, load
from tests.dictionary.layouts import entry, required, tags

REPOSITORY = """<o:repository xmlns:o="http://fixprotocol.io/2020/orchestra/repository"
  name="Acme" version="FIX.4.4">
<o:datatypes><o:datatype name="Lots" baseType="Qty"/></o:datatypes>
<o:codeSets>
  <o:codeSet name="SideCodeSet" type="char"><o:code name="SellShort" value="5"/></o:codeSet>
  <o:codeSet name="SideCodeSet" type="char" scenario="long"><o:code name="Buy" value="1"/></o:codeSet>
</o:codeSets>
<o:fields>
  <o:field id="8" name="BeginString" type="String"/>
  <o:field id="1" name="Account" type="String" deprecated="FIX.4.4"/>
  <o:field id="38" name="OrderQty" type="Lots"/>
  <o:field id="54" name="Side" type="SideCodeSet" unionDataType="Reserved100Plus"/>
  <o:field id="78" name="NoAllocs" type="NumInGroup"/>
  <o:field id="95" name="RawDataLength" type="Length"/>
  <o:field id="96" name="RawData" type="data" lengthId="1"/>
</o:fields>
<o:components>
  <o:component id="1024" name="StandardHeader"><o:fieldRef id="8" presence="required"/></o:component>
</o:components>
<o:groups><o:group id="7" name="Allocs"><o:numInGroup id="78"/><o:fieldRef id="1"/></o:group></o:groups>
<o:messages>
  <o:message name="Order" msgType="D" scenario="long"><o:structure>
    <o:fieldRef id="96" presence="required"/><o:fieldRef id="54" presence="required"/>
    <o:groupRef id="7" presence="required"/>
  </o:structure></o:message>
  <o:message name="Order" msgType="D"><o:structure>
    <o:componentRef id="1024"/>
    <o:fieldRef id="54" presence="required"/><o:fieldRef id="38" presence="required"/>
    <o:groupRef id="7" presence="required"/><o:fieldRef id="1" presence="forbidden"/>
  </o:structure></o:message>
</o:messages></o:repository>"""


def test_fields(write):
    fields = load(write(REPOSITORY)).fields
    assert (fields[54].type, fields[54].values, fields[54].open) == (
        "char",
        {"5": "SELL_SHORT", "1": "BUY"},
        True,
    )
    assert (fields[38].type, fields[96].length_tag, fields[1].deprecated) == ("Qty", 95, "FIX.4.4")


def test_scenarios_are_merged(write):
    dictionary = load(write(REPOSITORY))
    layout = dictionary.layout("D")
    assert (tags(layout), required(layout), tags(entry(layout, 78))) == ([54, 38, 78, 95, 96], [54, 78], [1])
    assert required(dictionary.flatten(dictionary.header)) == [8]


def test_only_a_file_without_a_fix_version_takes_the_callers(write):
    assert (
        load(write(REPOSITORY.replace('version="FIX.4.4"', 'version="2.1"')), "FIX.4.2").version == "FIX.4.2"
    )
    with pytest.raises(DictionaryError, match=r"defines FIX\.4\.4"):
        load(write(REPOSITORY), "FIX.4.2")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('groupRef id="7"', 'groupRef id="9"', "message Order: unknown group id '9'"),
        ('fieldRef id="38"', 'fieldRef id="39"', "message Order: unknown field '39'"),
        ('<o:numInGroup id="78"/>', "", "group Allocs: has no <numInGroup>"),
    ],
)
def test_errors(write, old, new, cause):
    with pytest.raises(DictionaryError, match=cause):
        load(write(REPOSITORY.replace(old, new)))
