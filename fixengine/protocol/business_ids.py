"""The id of a message that a BusinessMessageReject quotes in BusinessRejectRefID(379)."""

from fixengine.codec import Message
from fixengine.dictionary.business_ids import id_fields


def business_id_of(message: Message) -> bytes | None:
    return next((message.data(tag) for tag in id_fields(message.msg_type) if message.get(tag)), None)
