"""Writes a document as TOML that reads back the same."""

from collections.abc import Iterator, Mapping
from typing import Any

from fixengine.dictionary.writer import toml_key, toml_scalar
from fixengine.settings.quickfix.sections import Expanded


def dumps(document: Mapping[str, Any]) -> str:
    return "\n".join(_lines(document, ())).lstrip("\n") + "\n"


def _lines(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    tables = {key: value for key, value in table.items() if isinstance(value, Mapping)}
    # An empty table is kept, since [tls] alone turns TLS on.
    if path and (not tables or len(tables) < len(table)):
        yield f"\n[{'.'.join(map(toml_key, path))}]"
    for key, value in table.items():
        if key not in tables:
            yield f"{toml_key(key)} = {_value(value)}"
    for key, value in tables.items():
        yield from _lines(value, (*path, key))


def _value(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str):
        return toml_scalar(value.source if isinstance(value, Expanded) else value.replace("${", "$${"))
    return toml_scalar(value)
