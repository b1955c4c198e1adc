"""Reject and BusinessMessageReject, in the form that each FIX version allows."""

import re

from fixengine.codec import InvalidMessage, Message, conceal
from fixengine.codec.fieldmap import FieldsLike
from fixengine.codec.wire import SECRET_TAGS
from fixengine.protocol.business_ids import business_id_of
from fixengine.settings import SessionSettings

REJECT_TYPES = ("3", "j")

_REVERSED_ROUTE = {115: 128, 116: 129, 144: 145, 128: 115, 129: 116, 145: 144}
_LAST_REJECT_REASON = {"FIX.4.2": 11, "FIX.4.3": 17, "FIX.4.4": 17}
_LAST_BUSINESS_REASON = {"FIX.4.2": 5, "FIX.4.3": 7, "FIX.4.4": 7}
_MAX_TEXT = 1000
_SHORT_TEXT = 60
_SHORTEST_PASSWORD = 6
"""A shorter one could be any word or number in a text."""


def session_reject(settings: SessionSettings, refused: Message, fault: InvalidMessage) -> Message:
    fields: dict[int, str | int] = {45: refused.seq_num, 58: as_text(settings, str(fault))}
    if settings.begin_string >= "FIX.4.2":
        if fault.tag is not None:
            fields[371] = fault.tag
        if refused.msg_type:
            fields[372] = as_text(settings, refused.msg_type)
        if fault.reason <= _LAST_REJECT_REASON.get(settings.begin_string, 99):
            fields[373] = int(fault.reason)
    return _reject(settings, "3", fields, refused)


def business_reject(settings: SessionSettings, refused: Message, reason: int, text: str) -> Message:
    fields: dict[int, str | int | bytes] = {45: refused.seq_num}
    if text:
        fields[58] = as_text(settings, text)
    if settings.version < "FIX.4.2":
        return _reject(settings, "3", fields, refused)
    fields[372] = refused.msg_type
    fields[380] = reason if 0 <= reason <= _LAST_BUSINESS_REASON.get(settings.version, reason) else 0
    if business_id := business_id_of(refused):
        fields[379] = business_id[:_MAX_TEXT]
    return _reject(settings, "j", fields, refused)


def drop_ref_seq_num(reject: Message) -> bool:
    """For a number that may name another message by now. False for a session Reject, which must have one."""
    if reject.msg_type != "j":
        return False
    del reject[45]
    return True


def shortened(reject: Message) -> Message:
    """For a peer that takes only small messages: with no more than it needs to tell what was refused."""
    fields = {tag: reject[tag][:_SHORT_TEXT] if tag == 58 else reject.data(tag) for tag in reject}
    header = {tag: reject.header.data(tag) for tag in (97, 128) if tag in reject.header}
    return Message(reject.msg_type, fields, header=header)


def as_text(settings: SessionSettings, text: str) -> str:
    """Text that can always be sent, whatever it quotes."""
    text = text[:_MAX_TEXT].replace("\x01", " ")
    return text.encode(settings.encoding, "replace").decode(settings.encoding)


def loggable(settings: SessionSettings, message: Message) -> str | None:
    """A message's Text, EncodedText or Headline for a log or an error, without what must be masked."""
    text = message.get(tag := 58) or message.get(tag := 355) or message.get(tag := 148)
    if not text or tag in settings.mask_tags:
        return text and "***"
    # A peer may quote our Logon.
    password = settings.password.get_secret_value() if settings.password else ""
    text = text.replace(password, "***") if len(password) >= _SHORTEST_PASSWORD else text
    return without_secrets(text[:_MAX_TEXT], settings.mask_tags)


def without_secrets(text: str, more_tags: tuple[int, ...] = ()) -> str:
    tags = "|".join(map(str, sorted(SECRET_TAGS.union(more_tags))))
    return re.sub(rf"(?<!\d)({tags})=[^\x01|]+", r"\1=***", text)


def _reject(settings: SessionSettings, msg_type: str, fields: FieldsLike, refused: Message) -> Message:
    reject = Message(msg_type, fields, header=_way_back(settings, refused))
    conceal(reject, settings.mask_tags)
    return reject


def _way_back(settings: SessionSettings, refused: Message) -> dict[int, bytes]:
    header = refused.header
    route = {back: header.data(tag) for tag, back in _REVERSED_ROUTE.items() if header.get(tag)}
    if settings.begin_string == "FIX.4.0":
        # Locations came with FIX 4.1.
        route.pop(144, None)
        route.pop(145, None)
    return route
