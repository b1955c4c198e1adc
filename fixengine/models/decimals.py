"""Has pydantic write a model's decimals in JSON as FIX does: 0.00000001, and never 1E-8.

This changes the schema that pydantic builds when it first needs one. So classes cost no more to make, their
annotations stay plain, and a subclass's own fields are covered.
"""

from decimal import Decimal
from typing import Any

from fixengine.codec.values import format_number

_INNER = ("schema", "items_schema", "values_schema", "choices", "steps", "json_schema", "python_schema",
          "lax_schema", "strict_schema")  # fmt: skip


def write_decimals_plainly(schema: Any) -> None:
    """For the core schema of a model. The models within it have had their own turn."""
    while "fields" not in schema:  # A subclass's validators wrap it.
        if (schema := schema.get("schema")) is None:
            return
    for name, field in schema["fields"].items():
        # The entries of a group in `unknown` may hold anything.
        _visit(field, "any" if name == "unknown" else "decimal")


def _visit(schema: Any, kind: str) -> None:
    if isinstance(schema, list | tuple):
        for each in schema:
            _visit(each, kind)
    elif isinstance(schema, dict) and schema.get("type") != "model":
        if schema.get("type") == kind:
            # A serializer that the user has chosen stands.
            schema.setdefault(
                "serialization", {"type": "function-plain", "function": _plain, "when_used": "json"}
            )
        for key in _INNER:
            _visit(schema.get(key), kind)


def _plain(value: Any) -> Any:
    if isinstance(value, Decimal):
        text = str(value)
        try:
            return format_number(value) if "E" in text.upper() else text
        except ValueError:  # Too large or small for FIX. Written out, it could take a gigabyte.
            return text
    if type(value) is list:
        return [_plain(each) for each in value]
    return {key: _plain(each) for key, each in value.items()} if type(value) is dict else value
