"""Tests one session's frames for their type and their fields' values."""

import re
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

from fixengine._spelling import did_you_mean
from fixengine.codec import mask
from fixengine.codec.values import codec_named, decode_text
from fixengine.codec.wire import SOH, walk
from fixengine.dictionary import Dictionary, find_msg_type, packs
from fixengine.dictionary.bundled import standard_dictionaries
from fixengine.journal.directory import Described
from fixengine.journal.errors import SearchError
from fixengine.journal.query import Query
from fixengine.journal.vocabulary import Vocabulary

_MSG_TYPE = re.compile(rb"\x0135=([^\x01]*)")
_VENUE_TYPE = re.compile(r"\w{1,3}|U[A-Z0-9]+", re.ASCII)
"""What passes for a MsgType although no dictionary at hand has it."""


class Terms(NamedTuple):
    """A query's names, as one vocabulary understands them."""

    msg_types: frozenset[bytes] | None
    tags: Sequence[int | None]
    """For each condition. None is a name that only other sessions know."""

    @classmethod
    def of(cls, query: Query, vocabulary: Vocabulary) -> "Terms":
        """This may read dictionaries from disk."""
        own = vocabulary.dictionaries
        found = filter(None, (_msg_type(key, own) for key in query.types or ()))
        msg_types = None if query.types is None else frozenset(each.encode() for each in found)
        return cls(msg_types, [_tag(key, own) for key, _ in query.where])


class Matcher:
    """Compares whole values, wherever the field is: header, body, trailer or a group's entry."""

    def __init__(self, query: Query, terms: Terms, session: Described) -> None:
        self.masked = session.mask_tags.intersection(terms.tags)
        """The tags that the query names and this session masks."""
        self.possible = not self.masked and None not in terms.tags
        """Whether any frame can match."""
        self._session = session
        self._msg_types = terms.msg_types
        self._conditions = [
            (tag or 0, value) for tag, (_, value) in zip(terms.tags, query.where, strict=True)
        ]
        self._fields = [
            b"\x01%d=%b\x01" % (tag, value.encode())
            for tag, value in self._conditions
            if isinstance(value, str) and value.isascii() and "\x01" not in value
        ]

    def matches(self, frame: bytes) -> bool:
        """Only to be asked if a match is `possible`."""
        if self._msg_types is not None:
            stated = _MSG_TYPE.search(frame)
            if stated is None or stated[1] not in self._msg_types:
                return False
        if not self._conditions:
            return True
        if not all(map((SOH + frame).__contains__, self._fields)):
            return False
        if len(self._fields) == len(self._conditions) and not self._session.vocabulary.has_data(frame):
            return True
        return self._matches_parsed(frame)

    def _matches_parsed(self, frame: bytes) -> bool:
        vocabulary = self._session.vocabulary
        # A data field may wrap a message with secrets of its own.
        shown = mask(frame, self._session.mask_tags)
        fields = [(tag, shown[value:end]) for tag, _, value, end in walk(shown, vocabulary.length_tags)]
        declared = (codec_named(value.decode("latin-1")) for tag, value in fields if tag == 347)
        encodings = [vocabulary.encoding, *filter(None, declared)]
        return all(
            any(tag == wanted and _is(value, expected, encodings) for tag, value in fields)
            for wanted, expected in self._conditions
        )


def check_names(query: Query, vocabularies: Iterable[Vocabulary]) -> None:
    """Raise for a name that neither these nor the standard know. This may read dictionaries from disk."""
    own = [dictionary for vocabulary in vocabularies for dictionary in vocabulary.dictionaries]
    for key in query.types or ():
        if _msg_type(key, own) is None:
            names = (m.name for each in chain(own, standard_dictionaries()) for m in each.messages.values())
            raise SearchError(f"no message is named {key!r}{did_you_mean(key, names)}")
    for field, _ in query.where:
        if isinstance(field, str) and _tag(field, own) is None:
            names = (name for each in chain(own, standard_dictionaries()) for name in each.tags)
            raise SearchError(f"no field is named {field!r}{did_you_mean(field, names)}")


def _msg_type(key: str, own: Sequence[Dictionary]) -> str | None:
    for dictionary in own:
        for message in dictionary.messages.values():
            if key in (message.msg_type, message.name):
                return message.msg_type
    return find_msg_type(key) or (key if _VENUE_TYPE.fullmatch(key) else None)


def _tag(key: int | str, own: Sequence[Dictionary]) -> int | None:
    if isinstance(key, int):
        return key
    if (tag := _tag_in(own, key)) is not None:
        return tag
    tag = _tag_in(standard_dictionaries(), key)
    if tag is None:
        return packs.borrowed_tag(key)
    return None if tag in packs.REASSIGNED and any(map(packs.are_in, own)) else tag


def _tag_in(dictionaries: Iterable[Dictionary], name: str) -> int | None:
    return next((each.tags[name] for each in dictionaries if name in each.tags), None)


def _is(value: bytes, expected: str | bytes, encodings: Iterable[str]) -> bool:
    if isinstance(expected, bytes):
        return value == expected
    return any(decode_text(value, encoding) == expected for encoding in encodings)
