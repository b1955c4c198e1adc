"""What can be wrong with a message."""

from dataclasses import dataclass
from enum import IntEnum

from fixengine.errors import FixError


class RejectReason(IntEnum):
    """The values of SessionRejectReason(373)."""

    INVALID_TAG_NUMBER = 0
    REQUIRED_TAG_MISSING = 1
    TAG_NOT_DEFINED_FOR_MESSAGE_TYPE = 2
    UNDEFINED_TAG = 3
    TAG_WITHOUT_VALUE = 4
    VALUE_INCORRECT = 5
    INCORRECT_DATA_FORMAT = 6
    DECRYPTION_PROBLEM = 7
    SIGNATURE_PROBLEM = 8
    COMP_ID_PROBLEM = 9
    SENDING_TIME_ACCURACY_PROBLEM = 10
    INVALID_MSG_TYPE = 11
    XML_VALIDATION_ERROR = 12
    TAG_APPEARS_MORE_THAN_ONCE = 13
    TAG_OUT_OF_ORDER = 14
    GROUP_FIELDS_OUT_OF_ORDER = 15
    INCORRECT_GROUP_COUNT = 16
    DELIMITER_IN_VALUE = 17
    UNSUPPORTED_APPLICATION_VERSION = 18
    OTHER = 99


class InvalidMessage(FixError, ValueError):
    """A message breaks a rule of FIX. `reason` is its SessionRejectReason and `tag` the field at fault."""

    def __init__(self, reason: int, tag: int | None, text: str) -> None:
        super().__init__(reason, tag, text)
        self.reason = RejectReason(reason)
        self.tag = tag
        self.text = text

    def __str__(self) -> str:
        return self.text


class FieldMissing(FixError, KeyError):
    """A field that was read is absent. `tag` is None for a name that no dictionary knows."""

    def __init__(self, tag: int | None, label: str | None = None, cause: str = "") -> None:
        super().__init__(tag, label)
        self.tag = tag
        self._label = label or f"Tag {tag}"
        self._cause = cause and f": {cause}"

    def __str__(self) -> str:
        return f"{self._label} is not in the message{self._cause}"


@dataclass(frozen=True, slots=True)
class Garbled:
    """Bytes that are not a FIX message. The standard has them ignored: they take no sequence number."""

    reason: str
    oversized: bool = False
    """Whether BodyLength is over the limit."""
    tag: int | None = None
