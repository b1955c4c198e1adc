"""Where FIXML puts each field: the element trees of one version, read from its table of names."""

from __future__ import annotations

import tomllib
from dataclasses import dataclass
from functools import cache
from typing import Any

from fixengine.dictionary.bundled import bundled_text

ROOTS = {
    "FIX.4.4": ("http://www.fixprotocol.org/FIXML-4-4", "4.4"),
    "FIX.5.0": ("http://www.fixprotocol.org/FIXML-5-0", "5.0"),
    "FIX.5.0SP1": ("http://www.fixprotocol.org/FIXML-5-0-SP1", "FIX.5.0SP1"),
    "FIX.5.0SP2": ("http://www.fixprotocol.org/FIXML-5-0-SP2", "FIX.5.0SP2"),
}
"""The versions that have FIXML, with the namespace and the `v` attribute of their root element."""

ROOT_ATTRIBUTES = {"xv": 1156, "cv": 1129}
"""ApplExtID and CstmApplVerID are header fields that FIXML keeps on the root element."""


@dataclass(frozen=True, slots=True)
class Node:
    """An element. Unless it has a counter, its fields belong to the same FIX level as its parent's."""

    element: str
    attributes: dict[str, int]
    children: dict[str, Node]
    """In the order that the schema demands."""
    required: frozenset[str]
    """The children that are written even when empty."""
    counter: int | None
    content: int | None
    """The XMLData field whose value is this element's content."""


class Names:
    def __init__(self, table: dict[str, Any]) -> None:
        self._table = table
        self._components: dict[str, Node] = {}
        self.header = self._component("StandardHeader")
        self.messages = {msg_type: self._node(spec) for msg_type, spec in table["messages"].items()}
        self.msg_types = {node.element: msg_type for msg_type, node in self.messages.items()}

    def _component(self, name: str) -> Node:
        if name not in self._components:
            self._components[name] = self._node(self._table["components"][name])
        return self._components[name]

    def _node(self, spec: dict[str, Any]) -> Node:
        renamed = dict(spec.get("renamed", ()))
        usual = self._table["attributes"]
        return Node(
            element=spec["element"],
            attributes={renamed.get(tag) or usual[str(tag)]: tag for tag in spec.get("attributes", ())},
            children={child.element: child for child in map(self._component, spec.get("children", ()))},
            required=frozenset(self._component(name).element for name in spec.get("required", ())),
            counter=spec.get("counter"),
            content=spec.get("content"),
        )


@cache
def names_of(version: str) -> Names:
    return Names(tomllib.loads(bundled_text(f"fixml/{version}")))
