"""Whatever loads also converts, gives models and serves a session; and it means what QuickFIX C++ means."""

import ast
from types import ModuleType

import pytest

from fixengine.codec.tables import plan_for
from fixengine.dictionary import Catalog, begin_string_of, load
from fixengine.dictionary.layers import arrange
from fixengine.dictionary.writer import dumps
from fixengine.models.generate import generate
from tests.dictionary.layouts import contents
from tests.dictionary.odd import odd_dictionary

SEEDS = range(60)


@pytest.mark.parametrize("seed", SEEDS)
def test_it_converts_and_its_models_import(write, seed):
    dictionary = load(write(odd_dictionary(seed)))
    assert contents(load(write(dumps(dictionary)))) == contents(dictionary)
    source, module = generate(dictionary), ModuleType("odd_models")
    exec(compile(source, "odd_models.py", "exec"), vars(module))
    declared = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.ClassDef)]
    assert [node.name for node in declared] == module.__all__
    for node in declared:
        attributes = {each.target.id for each in node.body if isinstance(each, ast.AnnAssign)}
        assert attributes == getattr(getattr(module, node.name), "model_fields", {}).keys() - {"unknown"}


@pytest.mark.parametrize("seed", SEEDS)
def test_it_serves_a_session(write, seed):
    dictionary = load(write(odd_dictionary(seed)))
    begin_string = begin_string_of(dictionary.version)
    catalog = Catalog(begin_string, arrange(begin_string, {dictionary.version: dictionary})[0])
    for msg_type in (*dictionary.messages, *"012345A"):
        plan = plan_for(catalog, msg_type, dictionary.version)
        assert plan.name and {8, 9, 35, 34, 49, 52, 56} <= plan.header.rules.keys()


@pytest.mark.parametrize("seed", SEEDS)
def test_what_quickfix_allows_is_allowed(write, seed):
    quickfix = pytest.importorskip("quickfix")
    path = write(odd_dictionary(seed))
    try:
        theirs = quickfix.DataDictionary(str(path))
    except quickfix.ConfigError as error:
        assert "defined multiple times" in str(error)
        return
    ours, every_tag = load(path), range(1, 5020)
    assert set(filter(theirs.isField, every_tag)) == ours.fields.keys()
    for tag, field in ours.fields.items():
        assert all(theirs.isFieldValue(tag, value) for value in field.values if " " not in value)
    for msg_type in ours.messages:
        layout = {member.tag: member for member in ours.layout(msg_type)}
        assert {tag for tag in ours.fields if theirs.isMsgField(msg_type, tag)} <= layout.keys()
        for tag, member in layout.items():
            assert member.entry or not theirs.isGroup(msg_type, tag) or has_left_out_members(ours)
            assert theirs.isRequiredField(msg_type, tag) or not member.required or tag in lengths(ours)


def has_left_out_members(dictionary):
    return any("is not a tag" in warning for warning in dictionary.warnings)


def lengths(dictionary):
    return {field.length_tag for field in dictionary.fields.values()}
