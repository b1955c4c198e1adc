"""Messages as a test writes them: `35=D|ClOrdID=A1`, and the difference between two of them."""

from collections import Counter
from collections.abc import Sequence
from typing import TypeAlias

from fixengine._spelling import did_you_mean
from fixengine.codec import Message
from fixengine.codec.inside import content_of
from fixengine.dictionary import Dictionary

Fields: TypeAlias = list[tuple[str, bytes]]
_LONGEST_MSG_TYPE = 3


def parse(text: str | bytes) -> Fields:
    """Nothing is checked, so that a test can say what no engine would."""
    raw = text.encode() if isinstance(text, str) else text
    separator = b"\x01" if b"\x01" in raw else b"|"
    pairs = (field.partition(b"=") for field in raw.split(separator) if field)
    return [(tag.decode("latin-1"), value) for tag, _, value in pairs]


def by_tag(fields: Fields, dictionaries: Sequence[Dictionary], *, strict: bool) -> Fields:
    """With tags for field names, and a MsgType for a message's name. Unless `strict`, anything else stays."""
    resolved = []
    for key, value in fields:
        tag = key if key.isdigit() else _tag_named(key, dictionaries)
        if tag is None and strict:
            # Left alone, `Pirce=!` would always hold.
            names = [name for dictionary in dictionaries for name in dictionary.tags]
            raise ValueError(f"no field is named {key!r}{did_you_mean(key, names)}")
        if tag == "35" and len(value) > _LONGEST_MSG_TYPE:
            types = (
                m.msg_type for d in dictionaries for m in d.messages.values() if m.name.encode() == value
            )
            value = next(types, value.decode("latin-1")).encode("latin-1")
        resolved.append((tag or key, value))
    return resolved


def _tag_named(name: str, dictionaries: Sequence[Dictionary]) -> str | None:
    """A FIXT session carries every version, so a name may be another's."""
    tag = next((each.tags[name] for each in dictionaries if name in each.tags), None)
    tag = tag or content_of(Message("D")).tag_of(name)
    return None if tag is None else str(tag)


def join(fields: Fields) -> bytes:
    return b"".join(b"%b=%b\x01" % (tag.encode("latin-1"), value) for tag, value in fields)


def show(frame: bytes) -> str:
    return frame.decode(errors="backslashreplace").replace("\x01", "|")


def differences(expected: Fields, frame: bytes, *dictionaries: Dictionary) -> list[str]:
    """A line for each expected field that the frame lacks. A value of * is anything, and ! is absent."""
    actual = parse(frame)
    unclaimed = Counter(actual)
    lines = []
    for tag, value in expected:
        found = [other for other_tag, other in actual if other_tag == tag]
        if (value == b"*" and found) or (value == b"!" and not found):
            continue
        if unclaimed[tag, value]:
            unclaimed[tag, value] -= 1
            continue
        names = (d.fields[int(tag)].name for d in dictionaries if tag.isdigit() and int(tag) in d.fields)
        wanted = {b"*": "any value", b"!": "it absent"}.get(value, repr(show(value)))
        got = ", ".join(repr(show(other)) for other in found) or "nothing"
        lines.append(f"{next(names, 'tag')}({tag}): expected {wanted}, got {got}")
    return lines
