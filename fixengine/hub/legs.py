"""The header of a message's next leg, and the reject that goes back along its last."""

from fixengine.codec import FieldMap, Message
from fixengine.protocol.fields import whole_number
from fixengine.protocol.rejects import as_text, business_reject
from fixengine.session.endpoint import Endpoint

ON_BEHALF_OF = {49: 115, 50: 116, 142: 144}
_TARGET = {129: 57, 145: 143}


def readdress(leg: Message, destination: Endpoint, seq_num: int, now_ns: int) -> None:
    """Gives the message the header of its next leg. All reading comes first, while it is still cheap."""
    header, settings, dialect = leg.header, destination.settings, destination.dialect
    moves: dict[int, int] = {}
    dropped: list[int] = []
    if not header.get(115):
        moves |= ON_BEHALF_OF
        dropped += ON_BEHALF_OF.values()
    if header[128] == settings.target_comp_id:
        moves |= _TARGET
        dropped += 128, *_TARGET
    added: dict[int, object] = {new: value for old, new in moves.items() if (value := header.get(old))}
    hop = {628: settings.sender_comp_id, 629: dialect.encoder.timestamp(now_ns), 630: seq_num}
    added[627] = [*leg.hops, hop]
    _drop(header, *dropped)
    for tag, given in added.items():
        if tag in dialect.catalog.transport.fields:  # Locations came with FIX 4.1, and hops with 4.3.
            header[tag] = given
    if leg.msg_type == "j":
        # Its RefSeqNum is of the session it came on, and would name some other message on the next.
        _drop(leg, 45)


def restore_header(leg: Message, seq_num: str, origin: Endpoint, far_side: Endpoint) -> None:
    """Dress a stored leg again as the origin sent it, since that is what its reject must refer to."""
    header = leg.header
    header[34] = seq_num
    if not header.get(128):
        header[128] = far_side.settings.target_comp_id
        for deliver_to, target in _TARGET.items():
            if header.get(target):
                header[deliver_to] = header[target]
    if header.get(115) == origin.settings.target_comp_id or not origin.settings.trusted_hub:
        _drop(header, *ON_BEHALF_OF.values())


def reject_for_origin(origin: Endpoint, refused: Message, reject: Message) -> Message:
    settings = origin.settings
    reason = whole_number(reject, 380) or 0
    reasons = origin.dialect.catalog.application(settings.version).fields.get(380)
    known = reasons is not None and str(reason) in reasons.values
    # What the answer has no field for goes into its text.
    labels = {373: "SessionRejectReason", 371: "RefTagID"} | ({} if known else {380: "BusinessRejectReason"})
    details = ", ".join(f"{label} {reject[tag]}" for tag, label in labels.items() if reject.get(tag))
    text = reject.get(58) or f"Rejected by {refused.header[128]}"
    answer = business_reject(
        settings, refused, reason if known else 0, f"{text} ({details})" if details else text
    )
    if answer.msg_type == "j" and (business_id := reject.get(379)):
        answer[379] = as_text(settings, business_id)
    return answer


def _drop(fields: FieldMap, *tags: int) -> None:
    for tag in [tag for tag in tags if tag in fields]:
        del fields[tag]
