"""What the JSON and FIXML encodings share."""

from base64 import b64decode

from fixengine.codec import InvalidMessage, RejectReason
from fixengine.codec.tables import label
from fixengine.dictionary import Dictionary, Field
from fixengine.dictionary.fields import DATA_TYPES
from fixengine.dictionary.loader import decode_document

MAX_SIZE = 16 * 2**20


class Glossary:
    """The fields that a message's transport and application dictionaries define."""

    def __init__(self, transport: Dictionary, application: Dictionary) -> None:
        self.transport = transport
        self.application = application

    def field(self, tag: int) -> Field:
        """An unknown tag is text with no name."""
        return self.application.fields.get(tag) or self.transport.fields.get(tag) or Field(tag, "", "String")

    def tag(self, name: str) -> int | None:
        return self.application.tags.get(name) or self.transport.tags.get(name)

    def fault(self, reason: RejectReason, tag: int, predicate: str) -> InvalidMessage:
        return InvalidMessage(reason, tag, f"{label(self.field(tag))} {predicate}")

    def from_base64(self, tag: int, text: str) -> bytes:
        try:
            return b64decode("".join(text.split()), validate=True)
        except ValueError:
            raise self.fault(RejectReason.INCORRECT_DATA_FORMAT, tag, "is not base64") from None


def is_data(field: Field) -> bool:
    return field.type in DATA_TYPES


def text_of(document: str | bytes) -> str:
    """A document's text, whichever encoding it was saved in."""
    if not isinstance(document, str | bytes):
        raise TypeError(f"A document is str or bytes, not {type(document).__name__}")
    if len(document) > MAX_SIZE:
        raise malformed(f"The document is larger than {MAX_SIZE // 2**20} MiB")
    return (document if isinstance(document, str) else decode_document(document)).lstrip("\ufeff \t\r\n")


def malformed(text: str) -> InvalidMessage:
    return InvalidMessage(RejectReason.OTHER, None, text)
