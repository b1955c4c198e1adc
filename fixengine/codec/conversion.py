"""Turns one level of a received message into named values, all at once, for the models."""

from collections.abc import Callable
from typing import Any, TypeAlias

from fixengine.codec.content import Group
from fixengine.codec.fieldmap import FieldMap, View

Conversion: TypeAlias = tuple[str, Callable[[Any], object] | None, bool]
"""A name; what makes the value, or None for text; and whether the field is a group.

The function is given the field's bytes, or each entry of a group in turn.
"""


def convert(fields: FieldMap, conversions: dict[Any, Conversion | None]) -> dict[str, Any] | None:
    """By tag, None passes a field over.

    Returns None unless the message is as it was received, and each field is listed and has a value.
    """
    content, part = fields._content, fields._part
    if content.frame is None:
        return None
    values: dict[str, Any] = {}
    for key, raw in fields._fields.items():
        if key not in conversions:
            return None
        if (conversion := conversions[key]) is None:
            continue
        name, make, is_group = conversion
        if is_group and make is not None and isinstance(raw, Group):
            values[name] = [make(View(content, entry, part)) for entry in raw]
        elif is_group or type(raw) is not bytes or not raw:
            return None
        else:
            values[name] = raw.decode(content.encoding) if make is None else make(raw)
    return values
