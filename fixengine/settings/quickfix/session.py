"""One [SESSION] as a table of our own keys, with QuickFIX's defaults."""

import re
from pathlib import Path
from typing import Any

from fixengine.dictionary.versions import BEGIN_STRINGS, FIXT
from fixengine.settings.quickfix.dictionaries import dictionaries, version_named
from fixengine.settings.quickfix.network import network
from fixengine.settings.quickfix.period import schedule
from fixengine.settings.quickfix.sections import Section, expanded
from fixengine.settings.quickfix.store import folder_to_import
from fixengine.settings.session import ascii_compatible

_BEGIN_STRINGS = {name: name for name in BEGIN_STRINGS}
_PRECISION_WORDS = {"SECONDS": 0, "MILLIS": 3, "MICROS": 6, "NANOS": 9}
_PRECISIONS = {str(digits): digits for digits in range(10)} | _PRECISION_WORDS

_OPTIONAL_IDS = {
    "SenderSubID": "sender_sub_id",
    "SenderLocationID": "sender_location_id",
    "TargetSubID": "target_sub_id",
    "TargetLocationID": "target_location_id",
    "SessionQualifier": "qualifier",
}
_FLAGS = {
    "ResetOnLogon": "reset_on_logon",
    "ResetOnLogout": "reset_on_logout",
    "ResetOnDisconnect": "reset_on_disconnect",
    "EnableLastMsgSeqNumProcessed": "last_msg_seq_num_processed",
    "PersistMessages": "store_messages",
    "CheckCompID": "check_comp_id",
}
# Each with the value that turns the allowance on.
_ALLOWANCES = {
    "AllowUnknownMsgFields": ("unknown_tags", True),
    "ValidateUserDefinedFields": ("unknown_user_tags", False),
    "AllowUnknownEnumValues": ("unknown_enum_values", True),
    "ValidateUnorderedGroupFields": ("any_group_order", False),
    "FirstFieldInGroupIsDelimiter": ("any_group_delimiter", True),
    "ValidateFieldsOutOfOrder": ("header_after_body", False),
    "ValidateFieldsHaveValues": ("empty_values", False),
    "UseDataDictionary": ("unvalidated", False),
    "ValidateIncomingMessage": ("unvalidated", False),
    "RejectInvalidMessage": ("unvalidated", False),
    "ValidateLengthAndChecksum": ("bad_checksum", False),
    "ValidateChecksum": ("bad_checksum", False),
    "RequiresOrigSendingTime": ("poss_dup_without_orig_sending_time", False),
}


def session_table(section: Section, file: Path) -> dict[str, Any]:
    section.required("BeginString")
    begin_string = version = section.choice("BeginString", _BEGIN_STRINGS)
    if begin_string == FIXT:
        section.required("DefaultApplVerID")
        version = section.parsed("DefaultApplVerID", lambda text: version_named(expanded(text)))
    values = {
        "sender_comp_id": section.required("SenderCompID"),
        "target_comp_id": section.required("TargetCompID"),
        **{ours: section.text(theirs) for theirs, ours in _OPTIONAL_IDS.items()},
        "begin_string": begin_string,
        "version": version,
        **network(section),
        **schedule(section),
        "heartbeat": section.number("HeartBtInt"),
        "logon_timeout": section.seconds("LogonTimeout"),
        "logout_timeout": section.seconds("LogoutTimeout") or 2,
        "max_latency": 0 if section.flag("CheckLatency") is False else section.seconds("MaxLatency"),
        "queue_offline": True,
        **{ours: section.flag(theirs) for theirs, ours in _FLAGS.items() if theirs in section},
        "next_expected_msg_seq_num": section.flag("SendNextExpectedMsgSeqNum")
        or section.flag("EnableNextExpectedMsgSeqNum"),
        "resend_chunk_size": section.number("ResendRequestChunkSize")
        or section.number("MaxMessagesInResendRequest"),
        "encoding": section.parsed("Encoding", _encoding),
        "mask_tags": section.parsed("RedactFieldsInLogs", _tags),
        "timestamp_precision": _precision(section),
        "dictionaries": dictionaries(section, str(begin_string), str(version), file) or None,
        "allow": {ours: True for key, (ours, on) in _ALLOWANCES.items() if section.flag(key) is on} or None,
        "logon_fields": _logon_fields(section) or None,
        "import_quickfix": folder_to_import(section),
    }
    return {key: value for key, value in values.items() if value is not None}


def _precision(section: Section) -> int | None:
    text = (section.text("TimestampPrecision") or "").upper()
    if re.fullmatch(r"[1-9][0-9]+", text):
        section.notes.append("TimestampPrecision is ignored, as in QuickFIX C++: it is above 9")
    elif text:
        # .NET reads only the start of the word.
        named = [digits for word, digits in _PRECISION_WORDS.items() if text.startswith(word[:-1])]
        return named[0] if named else section.choice("TimestampPrecision", _PRECISIONS)
    return {True: 3, False: 0, None: None}[section.flag("MillisecondsInTimeStamp")]


def _encoding(text: str) -> str:
    return ascii_compatible(expanded(text))


def _tags(text: str) -> list[int]:
    tags = expanded(text).replace(",", " ").split()
    if not all(re.fullmatch(r"[1-9][0-9]{0,8}", tag) for tag in tags):
        raise ValueError("should be tags, such as 553,554")
    return list(map(int, tags))


def _logon_fields(section: Section) -> dict[str, str]:
    def field(text: str) -> tuple[str, str]:
        tag, _, value = text.partition("=")
        if not tag.strip().isdigit() or not value:
            raise ValueError("should be tag=value")
        return tag.strip(), expanded(value)

    return dict(filter(None, (section.parsed(key, field) for key in section.matching("LogonTag[0-9]*"))))
