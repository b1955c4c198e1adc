"""Messages as a test writes them: `35=D|11=A1`, and the difference between two of them."""

from collections import Counter
from typing import TypeAlias

from fixengine.dictionary import Dictionary

Fields: TypeAlias = list[tuple[str, bytes]]


def parse(text: str | bytes) -> Fields:
    """Nothing is checked, so that a test can say what no engine would."""
    raw = text.encode() if isinstance(text, str) else text
    separator = b"\x01" if b"\x01" in raw else b"|"
    pairs = (field.partition(b"=") for field in raw.split(separator) if field)
    return [(tag.decode("latin-1"), value) for tag, _, value in pairs]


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
