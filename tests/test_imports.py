"""No module leads back to itself, counting imports inside functions and under TYPE_CHECKING."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest


def imports_within(package):
    def name_of(path):
        return ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__")

    modules = {name_of(path): path for path in package.rglob("*.py")}
    graph = {}
    for name, path in modules.items():
        graph[name] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names} & modules.keys()
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{name} has a relative import"
                parts = [f"{node.module}.{alias.name}" for alias in node.names]
                graph[name] |= {part if part in modules else node.module for part in parts} & modules.keys()
    return graph


def test_there_is_no_circle():
    graph = imports_within(Path(__file__).parents[1] / "fixengine")
    assert "fixengine.protocol.link" in graph["fixengine.protocol"]
    TopologicalSorter(graph).prepare()


def test_a_circle_under_type_checking_is_found(tmp_path):
    (package := tmp_path / "shop").mkdir()
    (package / "owner.py").write_text("from shop import part")
    (package / "part.py").write_text("if TYPE_CHECKING:\n    from shop.owner import Owner")
    with pytest.raises(CycleError):
        TopologicalSorter(imports_within(package)).prepare()
