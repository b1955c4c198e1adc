"""Reads found messages by the right dictionary, and says what a session would hold against them."""

import re
from collections.abc import Iterable, Iterator
from typing import Protocol

from fixengine._outline import rows_of
from fixengine.cli.reading.entry import Entry, Fault, Secrets
from fixengine.cli.reading.fields import Pair, join, split
from fixengine.cli.reading.scanner import MAX_SIZE, Found
from fixengine.cli.reading.sessions import Logons
from fixengine.cli.reading.spelling import body_lengths, checksum_of
from fixengine.codec import Decoder, Garbled, Leniency, Message, Received, RejectReason
from fixengine.codec.framer import NO_LENGTH, NO_MSG_TYPE
from fixengine.codec.leniency import ANYTHING
from fixengine.codec.tables import plan_for
from fixengine.codec.wire import SOH, STANDARD_LENGTH_TAGS, enframe
from fixengine.dictionary import FIXT, Catalog, Dictionary, version_of
from fixengine.dictionary.model import ADMIN_TYPES
from fixengine.dictionary.versions import ASSUMED, BEGIN_STRINGS

_ENVELOPE = re.compile(rb"8=([^\x01]*)\x01(?:9=[^\x01]*\x01)?")
_TIME = re.compile(rb"(?:\d{4}[-/]?\d\d[-/]?\d\d[-T ])?\d\d:\d\d:\d\d(?:[.,]\d{1,9})?(?:Z|[+-]\d\d:?\d\d)?")
_DIRECTION = re.compile(rb"\b(in|out)(?:coming|going|bound)?\W{1,4}\Z", re.I)


class Dictionaries(Protocol):
    """Those of the files that `decode` is given, or of a session."""

    dictionaries: list[Dictionary]
    catalogs: dict[str, Catalog]
    default_version: str | None

    def note(self, begin_string: str, version: str, cstm_appl_ver_id: str | None) -> None: ...


def length_tags_of(own: Iterable[Dictionary]) -> dict[int, int]:
    """Data tag to length tag, for the standard's data fields and a venue's."""
    return STANDARD_LENGTH_TAGS | {
        tag: field.length_tag for each in own for tag, field in each.fields.items() if field.length_tag
    }


class Interpreter:
    """`leniency` is what to check messages by, or None to note only the faults in their framing."""

    def __init__(
        self,
        files: Dictionaries,
        secrets: Secrets,
        leniency: Leniency | None,
        encoding: str,
    ) -> None:
        self._files = files
        self._secrets = secrets
        self._leniency = leniency
        self._encoding = encoding
        self._logons = Logons()
        self._decoders: dict[tuple[str, str, Leniency], Decoder] = {}
        self.length_tags = length_tags_of(files.dictionaries)

    def notice(self, found: Found) -> None:
        """To be told of every message, since a Logon counts even if it is not shown."""
        if found.content.startswith(b"8=FIXT") and b"\x0135=A\x01" in found.content:
            received = self._decode(found.content, ASSUMED, ANYTHING)
            if isinstance(received, Received) and received.msg_type == "A":
                self._logons.note(received.message)

    def entry(self, found: Found, agreed_version: str | None = None) -> Entry:
        """`agreed_version` is what the Logons say of this message, if they were not noticed here."""
        pairs = split(found.content, self.length_tags)
        first = {tag: value.decode("latin-1") for tag, value in reversed(pairs) if tag in (8, 35, 1128, 1129)}
        begin_string, msg_type = first[8], first.get(35, "")
        catalog = self._catalog(begin_string)
        version = version_of(begin_string)
        if version is None:
            version = version_of(first.get(1128, "")) or self._logons.version(found.content, msg_type)
        known = version or agreed_version or self._files.default_version
        plan = plan_for(catalog, msg_type, known or ASSUMED, first.get(1129))
        self._files.note(catalog.begin_string, known or ASSUMED, first.get(1129))
        shown = self._secrets.masked(pairs if found.checksum is None else [*pairs, (10, found.checksum)])
        time, direction = _TIME.search(found.prefix), _DIRECTION.search(found.prefix)
        entry = Entry(
            line=found.line,
            time=time[0].decode() if time else None,
            direction=direction[1].decode().lower() if direction else None,
            name=plan.name,
            version=plan.application.version,
            assumed=known is None and msg_type not in ADMIN_TYPES,
            rows=list(rows_of(shown, plan, self._encoding, borrow=True)),
            pairs=shown,
        )
        entry.faults += _framing_faults(found, pairs)
        if self._leniency and begin_string in BEGIN_STRINGS:
            entry.faults += self._judge(found.content, known or ASSUMED, self._leniency, entry)
        return entry

    def message(self, entry: Entry) -> Message | None:
        """The masked fields as a message, unless they are too broken to be one."""
        pairs = [pair for pair in entry.pairs if pair[0] != 10]
        for place, (tag, value) in enumerate(pairs):
            if place and pairs[place - 1][0] == self.length_tags.get(tag):
                pairs[place - 1] = (pairs[place - 1][0], b"%d" % len(value))
        received = self._decode(join(pairs), ASSUMED if entry.version == FIXT else entry.version, ANYTHING)
        return received.message if isinstance(received, Received) else None

    def _catalog(self, begin_string: str) -> Catalog:
        return self._files.catalogs.get(begin_string) or self._files.catalogs[FIXT]

    def _decode(self, content: bytes, version: str, leniency: Leniency) -> Received | Garbled:
        """In a frame of our own, so that a wrong length or checksum hides no other fault."""
        envelope = _ENVELOPE.match(content)
        if envelope is None:
            return NO_LENGTH
        catalog = self._catalog(envelope[1].decode("latin-1"))
        key = catalog.begin_string, version, leniency
        if key not in self._decoders:
            self._decoders[key] = Decoder(catalog, version, leniency, self._encoding)
        return self._decoders[key].decode(enframe(envelope[1], content[envelope.end() :]))

    def _judge(self, content: bytes, version: str, leniency: Leniency, entry: Entry) -> Iterator[Fault]:
        from fixengine.rules import check

        received = self._decode(content, version, leniency)
        if isinstance(received, Garbled):
            if not any(fault.tag == 35 for fault in entry.faults):
                culprit = next((row for row in entry.rows if self._has_stray_soh(row.tag, row.text)), None)
                where = f": see what follows {culprit.name or 'tag '}({culprit.tag})" if culprit else ""
                yield Fault("garbled", culprit.tag if culprit else None, None, received.reason + where)
            return
        if fault := received.fault:
            text = fault.text
            if fault.tag in self._secrets.tags or "=" in text:
                text = re.sub(r"""(['"]).*\1""", "***", text)
            yield Fault("reject", fault.tag, int(fault.reason), text)
            if fault.reason is RejectReason.INVALID_MSG_TYPE:
                return
        for violation in check(received.message):
            if not (fault and fault.tag == violation.tag):
                yield Fault("rule", violation.tag, 5 if violation.missing else 0, violation.text)

    def _has_stray_soh(self, tag: int, text: str) -> bool:
        return SOH.decode() in text and tag not in self.length_tags


def _framing_faults(found: Found, pairs: list[Pair]) -> Iterator[Fault]:
    tags = [tag for tag, _ in pairs[:3]]
    if pairs[0][1].decode("latin-1") not in BEGIN_STRINGS:
        yield Fault("garbled", 8, None, "BeginString(8) is not a version of FIX")
    if 35 not in tags[1 + (tags[1:2] == [9]) :][:1]:
        yield Fault("garbled", 35, None, NO_MSG_TYPE.reason)
    if found.sound:
        return
    lengths = body_lengths(found.content)
    if lengths is None:
        yield Fault("garbled", 9, None, NO_LENGTH.reason)
    elif lengths[0] != lengths[1]:
        text = f"BodyLength(9) is {lengths[0]}, but the body has {lengths[1]} bytes"
        if lengths[0] > MAX_SIZE:
            text += f"; no more than {MAX_SIZE >> 20} MiB of a message is read"
        yield Fault("garbled", 9, None, text)
    if found.checksum is None:
        yield Fault("garbled", 10, None, "CheckSum(10) is missing")
    elif found.checksum != (right := checksum_of(found.content)):
        stated = found.checksum.decode() or "empty"
        yield Fault("garbled", 10, None, f"CheckSum(10) is {stated}, but should be {right.decode()}")
