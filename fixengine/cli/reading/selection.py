"""The filters. Each looks at the bytes first, so that most of a large log is never split into fields."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain

from fixengine._outline import Row
from fixengine.cli.reading.entry import Entry
from fixengine.codec.content import key_from
from fixengine.dictionary import Dictionary, Field, bundled, find_msg_type, packs
from fixengine.dictionary.bundled import standard_dictionaries
from fixengine.dictionary.errors import unknown
from fixengine.dictionary.versions import FIX_LATEST
from fixengine.errors import FixError

_CONDITION = re.compile(r"\s*(\w{1,80})\s*(?:(!=|=|~)(.*))?", re.S | re.A)


class Selection:
    """A message must pass every filter. They see what is shown, so none can be used to guess a secret."""

    def __init__(self, own: Sequence[Dictionary], secret_tags: frozenset[int]) -> None:
        self._own = own
        self._secret_tags = secret_tags
        self._needles: list[Callable[[bytes], object]] = []
        self._tests: list[Callable[[Entry], bool]] = []

    def may_match(self, content: bytes) -> bool:
        for needle in self._needles:  # noqa: SIM110 (a generator costs more than the search)
            if not needle(content):
                return False
        return True

    def matches(self, entry: Entry) -> bool:
        return all(test(entry) for test in self._tests)

    def only_types(self, keys: list[str]) -> None:
        types = set(map(self._msg_type, keys))
        self._require([35], types)
        self._tests.append(lambda entry: entry.first(35) in types)

    def except_types(self, keys: list[str]) -> None:
        types = set(map(self._msg_type, keys))
        self._tests.append(lambda entry: entry.first(35) not in types)

    def only_sessions(self, sessions: list[str]) -> None:
        """Each is one CompID or two, or an identity as the store shows it. Both directions match."""
        wanted = [set(re.sub(r"^FIXT?\.[\d.]+:", "", session).split("->")) for session in sessions]
        self._require([49, 56], set().union(*wanted))
        self._tests.append(lambda entry: any(ids <= {entry.first(49), entry.first(56)} for ids in wanted))

    def where(self, condition: str) -> None:
        match = _CONDITION.fullmatch(condition)
        if match is None:  # Not quoted, as it may hold a password.
            raise FixError("--where takes FIELD, FIELD=VALUE, FIELD!=VALUE or FIELD~TEXT")
        tag, operator, value = self.tag(match[1]), match[2], match[3] or ""
        if operator and tag in self._secret_tags:
            raise FixError(f"--where: tag {tag} is masked, so only its presence can be asked for")

        def holds(row: Row) -> bool:
            if operator == "~":
                return value.casefold() in row.text.casefold()
            return not operator or row.text == value or _is_named(row.meaning, value)

        if operator != "!=":
            self._require([tag], self._wire_values(tag, value) if operator == "=" else None)
        wanted = operator != "!="
        self._tests.append(lambda entry: any(row.tag == tag and holds(row) for row in entry.rows) == wanted)

    def tag(self, key: str) -> int:
        if isinstance(number := key_from(key), int):
            return number
        for dictionary in dictionaries(self._own):
            for name, tag in dictionary.tags.items():
                if name.lower() == key.lower():
                    return tag
        raise unknown("field", key, [name for each in dictionaries(self._own) for name in each.tags])

    def _require(self, tags: list[int], values: set[str] | None) -> None:
        pattern = "\x01(?:{})=".format("|".join(map(str, tags)))
        if values and all(value.isascii() for value in values):
            pattern += "(?:{})\x01".format("|".join(map(re.escape, values)))
        # BeginString has no SOH before it, and CheckSum is not among the bytes.
        if not {8, 10}.intersection(tags):
            self._needles.append(re.compile(pattern.encode()).search)

    def _wire_values(self, tag: int, value: str) -> set[str] | None:
        """All that the value may stand for in any version, or None if that cannot be listed."""
        if tag in (35, 372) or "***" in value:
            return None
        fields = _definitions(self._own, tag)
        first = next(fields, None)
        if first is None or not first.values or value in first.values:
            return {value}
        named = (wire for f in (first, *fields) for wire, name in f.values.items() if _is_named(name, value))
        return {value, *named}

    def _msg_type(self, key: str) -> str:
        if not self._own and (msg_type := find_msg_type(key)):
            return msg_type
        names: dict[str, str] = {}
        for dictionary in dictionaries(self._own):
            for message in dictionary.messages.values():
                if key == message.msg_type or key.lower() == message.name.lower():
                    return message.msg_type
                names[message.name] = message.msg_type
        if len(key) <= 4 or re.fullmatch(r"U[A-Z0-9]+", key):  # A venue's own, with no dictionary at hand.
            return key
        raise unknown("message", key, names)


def dictionaries(own: Sequence[Dictionary]) -> Iterator[Dictionary]:
    """Loaded one by one, since the first few nearly always have the answer."""
    yield from own
    yield from standard_dictionaries()
    yield bundled(FIX_LATEST)


def _definitions(own: Sequence[Dictionary], tag: int) -> Iterator[Field]:
    yield from (each.fields[tag] for each in chain(own, standard_dictionaries()) if tag in each.fields)
    if latest := packs.field(tag):
        yield latest


def _is_named(name: str, value: str) -> bool:
    return bool(name) and name.replace("_", "").lower() == value.replace("_", "").lower()
