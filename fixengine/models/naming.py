"""Python names for FIX names. Whatever a dictionary holds, the result is a plain ASCII identifier."""

import keyword
import re
from collections.abc import Container
from functools import lru_cache

# Attributes of the base classes, and names that annotations in a class body refer to.
_RESERVED_ATTRIBUTES = frozenset(
    {"header", "trailer", "unknown", "from_message", "to_message", "self"}
    | {"construct", "copy", "dict", "from_orm", "json", "parse_file", "parse_obj", "parse_raw"}
    | {"schema", "schema_json", "update_forward_refs", "validate"}
    | {"bool", "bytes", "date", "datetime", "int", "list", "str", "time"}
)
_WORD = re.compile(r"[A-Z]+[0-9]*(?![a-z])|[A-Z]?[a-z]+[0-9]*|[0-9]+")
_ALPHANUMERIC = re.compile(r"[A-Za-z0-9]+")


def without_no(counter: str) -> str:
    """NoPartyIDs is the count of PartyIDs."""
    return re.sub(r"^No(?=[A-Z])", "", counter)


@lru_cache(maxsize=8192)
def attribute_name(name: str) -> str:
    """ClOrdID becomes cl_ord_id, and Yield becomes yield_."""
    name = name.replace("IDs", "Ids").replace("IOIID", "IOIId").replace("IOIid", "IOIId")
    snake = "_".join(_WORD.findall(name)).lower()
    if not snake[:1].isalpha() or snake.startswith("model_"):  # pydantic keeps model_ for itself
        snake = f"field_{snake}"
    return f"{snake}_" if keyword.iskeyword(snake) or snake in _RESERVED_ATTRIBUTES else snake


def class_name(name: str) -> str:
    camel = "".join(word[0].upper() + word[1:] for word in _ALPHANUMERIC.findall(name))
    if not camel[:1].isalpha():
        camel = f"Fix{camel}"
    return f"{camel}_" if keyword.iskeyword(camel) else camel


def member_name(name: str) -> str:
    upper = "_".join(_ALPHANUMERIC.findall(name)).upper()
    return upper if upper[:1].isalpha() else f"VALUE_{upper}"


def unused(name: str, taken: Container[str]) -> str:
    """The name itself if it is free, or else the first free one of name_2, name_3..."""
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}_{number}"
    return candidate
