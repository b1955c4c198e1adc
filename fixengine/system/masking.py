"""Masks secrets in free text, such as a traceback, which may quote a message or a model in any form.

Where it is not clear how far a value goes, more is masked and not less. The work is linear in the text's
length, since a peer may have written part of it.
"""

import re
from functools import lru_cache

from fixengine.codec.wire import SECRET_TAGS
from fixengine.models.naming import attribute_name, without_no

_SECRET_NAMES = (
    "Password", "NewPassword", "EncryptedPassword", "EncryptedNewPassword",
    "RawData", "SecureData", "Signature",
)  # fmt: skip
_SOH = r"(?:\x01|\\x01|\\u0001|\^A)"
_NOT_YET_MASKED = r"""(?!\*\*\*(?:[|'"]|$))"""
_KEY = re.compile(
    r"""
      (?P<quote>['"]) (?P<quoted>[\w./&+#-]{1,80}) \\{0,7}(?P=quote) :[ ]?     # 'Account': and "1":
    | (?<![\w\]]) \( \\{0,7}['"]? (?P<paired>\w{1,80}) \\{0,7}['"]? ,[ ]       # ('account', and (1,
    | (?<=[{,]) (?:\n|\\n)? [ ]{0,80} (?P<tag>\d{1,18}) :[ ]                   # {1: and , 1:
    | \b (?P<bare>\d{1,18}) :[ ] (?=b?['"])                                    # 1: before a string
    | (?: \\[nt] | \b ) (?P<keyword>[A-Za-z_]\w{0,80}) =(?!=)                  # account=
    """,
    re.VERBOSE,
)
_STRING = r"""
      (?P<escape>\\{1,7}) (?P<inner>['"]) (?: .*? (?<!\\)(?P=escape)(?P=inner) | .* )  # within a repr
    | (?P<outer>['"]) (?: \\. | (?!(?P=outer)). )*+ (?P=outer)?
"""
_PIECE = re.compile(rf"(?P<string>{_STRING}) | (?P<open>[(\[{{<]) | (?P<close>[)\]}}>]) | \n | .", re.VERBOSE)
_END_OF_VALUE = re.compile(rf", |,?\n|,\\n|,['\"]| \w{{1,80}}=|(?:\||{_SOH})\w{{1,80}}=")
_END_OF_BRACKETS = re.compile(r'\n(?! )|\n[ |]{1,80}File "')
# The place of the fault is on a line of its own, before what pydantic says of it.
_PYDANTIC = re.compile(r"^(?P<place>.*)\n.*? \[type=\w+, input_value=(?P<input>.*)", re.MULTILINE)


class Masker:
    """Knows the masked fields by tag, by name and by the name of a model's attribute."""

    def __init__(self, tags: frozenset[int], names: frozenset[str]) -> None:
        self.tags = SECRET_TAGS.union(tags)
        self.names = frozenset([*_SECRET_NAMES, *names])
        spellings = [
            spelling
            for name in self.names
            for spelling in (name, attribute_name(name), attribute_name(without_no(name)))
        ]
        self._keys = {*map(str, self.tags), *map(_folded, spellings)}

    def mask(self, text: str) -> str:
        text = _PYDANTIC.sub(self._mask_input, text)
        return self._mask_wire(self._mask_keyed(text))

    def _is_masked(self, key: str) -> bool:
        return _folded(key.partition("#")[0]) in self._keys

    def _mask_input(self, error: re.Match[str]) -> str:
        given, marker, kind = error["input"].rpartition(", input_type=")
        # Pydantic cuts the middle out of a long input, and with it perhaps the name of a masked field.
        cut = "..." in given or not marker
        if not (cut or any(map(self._is_masked, error["place"].strip(" |").split(".")))):
            return error[0]
        return f"{error.string[error.start() : error.start('input')]}'***'{marker and marker + kind}"

    def _mask_keyed(self, text: str) -> str:
        kept: list[str] = []
        copied = at = 0
        while key := _KEY.search(text, at):
            at = key.end()
            name = key["quoted"] or key["paired"] or key["tag"] or key["bare"] or key["keyword"]
            if self._is_masked(name) and (end := _end_of_value(text, at)) > at:
                kept += text[copied:at], "'***'"
                copied = at = end
        return "".join(kept) + text[copied:]

    def _mask_wire(self, text: str) -> str:
        """A value may hold a "|" or a SOH, so only the next field or the end of the line ends it."""
        tag = rf"0{{0,18}}(?:{'|'.join(map(str, sorted(self.tags)))})={_NOT_YET_MASKED}"
        text = re.sub(rf"({_SOH}{tag}).*?(?={_SOH}\d{{1,18}}=|$)", r"\1***", text, flags=re.MULTILINE)
        elsewhere = rf"(?<![\w\x01])({tag}).*?(?=(?:{_SOH}|\|)\d{{1,18}}=|$)"
        return re.sub(elsewhere, r"\1***", text, flags=re.MULTILINE)


masker_for = lru_cache(maxsize=256)(Masker)
"""A masker never changes, and most sessions mask the same fields, so they share one."""


def _folded(name: str) -> str:
    """ClOrdID and cl_ord_id come out the same."""
    return re.sub(r"[\W_]", "", name).lower()


def _end_of_value(text: str, start: int) -> int:
    """Of a string, a bracketed value such as a list or Decimal('1'), or bare words."""
    at, depth = start, 0
    while not (_END_OF_BRACKETS if depth else _END_OF_VALUE).match(text, at):
        piece = _PIECE.match(text, at)
        if piece is None or (piece["close"] and not depth):
            break
        depth += bool(piece["open"]) - bool(piece["close"])
        if piece["string"] and piece.start() == start and not text[piece.end() : piece.end() + 1].isalnum():
            return piece.end()
        at = piece.end()
    return at
