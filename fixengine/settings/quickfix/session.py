"""One [SESSION] as a table of our own keys, with QuickFIX's defaults."""

from typing import Any

from fixengine.dictionary.versions import APPL_VER_IDS, BEGIN_STRINGS, FIXT, VERSIONS
from fixengine.settings.quickfix.network import network, path
from fixengine.settings.quickfix.period import schedule
from fixengine.settings.quickfix.sections import Section, expanded

_BEGIN_STRINGS = {name: name for name in BEGIN_STRINGS}
_VERSIONS = {name: name for name in VERSIONS} | {code: name for name, code in APPL_VER_IDS.items()}
_PRECISIONS = {str(digits): digits for digits in range(10)} | {
    "SECONDS": 0,
    "MILLIS": 3,
    "MICROS": 6,
    "NANOS": 9,
}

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
    "SendNextExpectedMsgSeqNum": "next_expected_msg_seq_num",
    "EnableNextExpectedMsgSeqNum": "next_expected_msg_seq_num",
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


def session_table(section: Section) -> dict[str, Any]:
    section.required("BeginString")
    begin_string = version = section.choice("BeginString", _BEGIN_STRINGS)
    if begin_string == FIXT:
        section.required("DefaultApplVerID")
        version = section.choice("DefaultApplVerID", _VERSIONS)
    values = {
        "sender_comp_id": section.required("SenderCompID"),
        "target_comp_id": section.required("TargetCompID"),
        **{ours: section.text(theirs) for theirs, ours in _OPTIONAL_IDS.items()},
        "begin_string": begin_string,
        "version": version,
        **network(section),
        **schedule(section),
        "heartbeat": section.number("HeartBtInt"),
        "logon_timeout": section.number("LogonTimeout", least=1),
        "logout_timeout": section.number("LogoutTimeout", least=1) or 2,
        "max_latency": 0 if section.flag("CheckLatency") is False else section.number("MaxLatency", least=1),
        "queue_offline": True,
        **{ours: section.flag(theirs) for theirs, ours in _FLAGS.items() if theirs in section},
        "resend_chunk_size": section.number("ResendRequestChunkSize"),
        "timestamp_precision": _precision(section),
        "dictionaries": _dictionaries(section, str(begin_string), str(version)) or None,
        "allow": {ours: True for key, (ours, on) in _ALLOWANCES.items() if section.flag(key) is on} or None,
        "logon_fields": _logon_fields(section) or None,
        "import_quickfix": path(section, "FileStorePath"),
    }
    return {key: value for key, value in values.items() if value is not None}


def _precision(section: Section) -> int | None:
    if "TimestampPrecision" in section:
        return section.choice("TimestampPrecision", _PRECISIONS)
    return section.choice("MillisecondsInTimeStamp", {"Y": 3, "N": 0})


def _dictionaries(section: Section, begin_string: str, version: str) -> dict[str, str]:
    if section.flag("UseDataDictionary") is False:
        return {}
    keys = {version: "DataDictionary"}
    if begin_string == FIXT:
        keys = {FIXT: "TransportDataDictionary", version: "AppDataDictionary"}
        for key in section.matching(r"AppDataDictionary\..+"):
            named = key.partition(".")[2].upper()
            if named not in _VERSIONS:
                raise section.error(key, f"should end in one of {', '.join(VERSIONS)}")
            keys[_VERSIONS[named]] = key
    if keys[version] not in section:
        section.notes.append(f"without {keys[version]}, messages are checked against the bundled {version}")
    return {name: file for name, key in keys.items() if (file := path(section, key))}


def _logon_fields(section: Section) -> dict[str, str]:
    def field(text: str) -> tuple[str, str]:
        tag, _, value = text.partition("=")
        if not tag.strip().isdigit() or not value:
            raise ValueError("should be tag=value")
        return tag.strip(), expanded(value)

    return dict(filter(None, (section.parsed(key, field) for key in section.matching("LogonTag[0-9]*"))))
