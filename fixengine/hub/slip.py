"""All that an origin is to be told of a routed message, in no session's dialect.

It has the fields of a BusinessMessageReject, so that it can wait in the store for an absent origin.
"""

from typing import NamedTuple, Self

from fixengine.codec import Message, peek
from fixengine.codec.formats import parse_number
from fixengine.codec.wire import enframe
from fixengine.dictionary.business_ids import id_fields
from fixengine.errors import BusinessReject
from fixengine.hub.directory import Party
from fixengine.hub.origin import Origin
from fixengine.protocol.business_ids import business_id_of
from fixengine.protocol.rejects import as_text, business_reject, drop_ref_seq_num
from fixengine.session.endpoint import Endpoint
from fixengine.store.values import Cause, Note, Queued

_DELIVER_TO = (128, 129, 145)
_ON_BEHALF_OF = (115, 116, 144)
_TAGS = (97, *_ON_BEHALF_OF, *_DELIVER_TO, 372, 379, 380, 373, 371, 58)


class Slip(NamedTuple):
    origin: Origin
    fields: dict[int, str]
    """BusinessRejectRefID(379) has a character for each byte, since a body is never recoded."""

    @classmethod
    def of_refusal(cls, origin: Origin, leg: Message, far_side: Endpoint, why: BusinessReject) -> Self:
        return cls._about(origin, leg, far_side, {380: str(why.reason), 58: why.text}, None)

    @classmethod
    def of_reject(
        cls, origin: Origin, leg: Message, far_side: Endpoint, reject: Message, *, again: bool
    ) -> Self:
        """With `again`, the origin may have had it before."""
        told = {tag: reject.get(tag) for tag in (380, 373, 371, 58)}
        told[58] = told[58] or f"Rejected by {addressee(leg, far_side).firm}"
        told[97] = "Y" if again or reject.header.get(97) == "Y" else None
        return cls._about(origin, leg, far_side, told, reject.data(379) if 379 in reject else None)

    @classmethod
    def from_notice(cls, notice: Queued, origin: Origin) -> Self:
        values = peek(notice.frame, *_TAGS)
        return cls(origin, {tag: value for tag, value in zip(_TAGS, values, strict=True) if value})

    def as_notice(self) -> Queued:
        values = {tag: self.fields[tag].replace("\x01", " ") for tag in _TAGS if tag in self.fields}
        content = "35=j\x01" + "".join(f"{tag}={value}\x01" for tag, value in values.items())
        frame = enframe(b"FIXT.1.1", content.encode("utf-8", "replace"))
        return Queued(frame, Note(posted=True, origin=str(self.origin)), cause=Cause.LEFT_FOR_SESSION)

    def as_reject(self, session: Endpoint, numbering: str) -> Message | None:
        """For the origin's session. None if its version needs a RefSeqNum, and there is none to give."""
        settings, fields = session.settings, self.fields
        reasons = session.dialect.catalog.application(settings.version).fields.get(380)
        reason = parse_number(fields.get(380, "").encode("ascii", "replace")) or 0
        known = reasons is not None and str(reason) in reasons.values
        # What the answer has no field for goes into its text.
        labels = {373: "SessionRejectReason", 371: "RefTagID"}
        if reason and not known:
            labels[380] = "BusinessRejectReason"
        details = ", ".join(f"{label} {fields[tag]}" for tag, label in labels.items() if tag in fields)
        text = f"{fields[58]} ({details})" if details else fields[58]
        reject = business_reject(settings, self._as_sent(session), reason if known else 0, text)
        if 97 in fields:
            reject.header[97] = "Y"
        outdated = not self.origin.seq_num or self.origin.numbering != numbering
        return None if outdated and not drop_ref_seq_num(reject) else reject

    def _as_sent(self, session: Endpoint) -> Message:
        """As much of the origin's message as a reject quotes."""
        settings, fields = session.settings, self.fields
        moves = dict(zip(_ON_BEHALF_OF, _DELIVER_TO, strict=True))
        if settings.trusted_hub and fields.get(128) != settings.target_comp_id:
            moves |= zip(_DELIVER_TO, _ON_BEHALF_OF, strict=True)
        header: dict[int, object] = {34: self.origin.seq_num}
        for old in moves.keys() & fields.keys():
            header[moves[old]] = as_text(settings, fields[old]).encode(settings.encoding)
        body = {id_fields(fields[372])[0]: fields[379].encode("latin-1")} if 379 in fields else None
        return Message(fields[372], body, header=header)

    @classmethod
    def _about(
        cls,
        origin: Origin,
        leg: Message,
        far_side: Endpoint,
        told: dict[int, str | None],
        quoted: bytes | None,
    ) -> Self:
        fields = told | dict(zip(_ON_BEHALF_OF, addressee(leg, far_side), strict=True))
        fields |= zip(_DELIVER_TO, map(leg.header.get, _ON_BEHALF_OF), strict=True)
        business_id = origin.own_id or quoted or business_id_of(leg) or b""
        fields |= {372: leg.msg_type, 379: business_id.decode("latin-1")}
        return cls(origin, {tag: value for tag, value in fields.items() if value})


def addressee(leg: Message, far_side: Endpoint) -> Party:
    header = leg.header
    if firm := header.get(128):
        return Party(firm, header.get(129), header.get(145))
    return Party(far_side.settings.target_comp_id, header.get(57), header.get(143))
