"""One session's settings."""

import codecs
import re
from collections.abc import Mapping
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_network
from os import PathLike
from typing import Annotated, Any, Literal, Self
from urllib.parse import unquote

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from fixengine.dictionary.versions import BEGIN_STRINGS, FIXT, VERSIONS, begin_string_of
from fixengine.settings.address import LocalAddress, RemoteAddress
from fixengine.settings.base import (
    AbsolutePath,
    Count,
    Limit,
    Model,
    NotNegative,
    OneOrMore,
    Positive,
    Secret,
    SettingsError,
    Text,
    field_text,
)
from fixengine.settings.schedule import Hours, ResetTime
from fixengine.settings.tls import TlsSettings

_MIB = 1 << 20
_SENDER = ("sender_comp_id", "sender_sub_id", "sender_location_id")
_TARGET = ("target_comp_id", "target_sub_id", "target_location_id")
# Stores are keyed by identity: this table can never change.
_ESCAPES = str.maketrans({"%": "%25", "/": "%2F", ":": "%3A", ">": "%3E"})
_SET_BY_ENGINE = {
    8: "BeginString",
    9: "BodyLength",
    10: "CheckSum",
    34: "MsgSeqNum",
    35: "MsgType",
    43: "PossDupFlag",
    49: "SenderCompID",
    52: "SendingTime",
    56: "TargetCompID",
    122: "OrigSendingTime",
}


def identity_of(values: Mapping[str, Any]) -> str:
    """The identity of the session with these BeginString, ids and qualifier."""

    def side(keys: tuple[str, ...]) -> str:
        return "/".join((values.get(key) or "").translate(_ESCAPES) for key in keys).rstrip("/")

    qualifier = side(("qualifier",))
    return f"{values['begin_string']}:{side(_SENDER)}->{side(_TARGET)}" + (qualifier and f":{qualifier}")


def ids_of(identity: str) -> dict[str, str]:
    """The ids from which `identity_of` made it."""
    sender, _, target = identity.split(":")[1].partition("->")
    sides = [*zip(_SENDER, sender.split("/"), strict=False), *zip(_TARGET, target.split("/"), strict=False)]
    return {key: unquote(value) for key, value in sides if value}


@lru_cache(maxsize=32)
def ascii_compatible(name: str) -> str:
    # Tags, separators and checksums are found in the bytes, before any text is decoded.
    plain = bytes(range(128))
    try:
        if plain.decode(name) == plain.decode() and plain.decode().encode(name) == plain:
            return codecs.lookup(name).name
    except LookupError:
        raise ValueError(f'unknown encoding "{name}"') from None
    except ValueError:
        pass
    raise ValueError(f'"{name}" does not keep ASCII as it is, so FIX cannot be written in it')


def _fixed_fields(fields: object) -> dict[int | str, str]:
    if not isinstance(fields, Mapping):
        raise ValueError("should be a table of tags or field names and their values")
    checked: dict[int | str, str] = {}
    for given, value in fields.items():
        name = str(given)
        key = int(name) if name.isascii() and name.isdigit() else name
        if not (name.isidentifier() if isinstance(key, str) else 0 < key < 2**31):
            raise SettingsError("should be a tag or a field name", name)
        if key in _SET_BY_ENGINE or key in _SET_BY_ENGINE.values():
            raise SettingsError("is set by the engine", name)
        if not isinstance(value, str | int):
            raise SettingsError("should be text, in quotes", name)
        try:
            checked[key] = "NY"[value] if isinstance(value, bool) else field_text(str(value))
        except ValueError as error:
            raise SettingsError(str(error), name) from None
    return checked


def _networks(value: Any) -> tuple[IPv4Network | IPv6Network, ...]:
    # A network is itself iterable, over every address in it.
    items = value if isinstance(value, list | tuple | set | frozenset) else [value]
    return tuple(ip_network(str(item).strip()) for item in items)


FixedFields = Annotated[dict[int | str, str], PlainValidator(_fixed_fields)]
_ResetTime = Annotated[ResetTime, PlainValidator(lambda text: ResetTime.parse(text))]


class Allowances(Model):
    """Departures from the standard that a session tolerates. Most are the codec's `Leniency`."""

    unknown_tags: bool = False
    unknown_user_tags: bool = False
    unknown_enum_values: bool = False
    any_group_order: bool = False
    any_group_delimiter: bool = False
    data_without_length: bool = False
    header_after_body: bool = False
    empty_values: bool = False
    unvalidated: bool = False
    bad_checksum: bool = False
    poss_dup_without_orig_sending_time: bool = False


class SessionSettings(Model):
    """One session: who it is, how it connects, and how it behaves. docs/settings.md has every key."""

    sender_comp_id: Text
    target_comp_id: Text
    sender_sub_id: Text | None = None
    sender_location_id: Text | None = None
    target_sub_id: Text | None = None
    target_location_id: Text | None = None
    qualifier: Text | None = None
    version: str
    begin_string: str

    listen: LocalAddress | None = None
    connect: Annotated[tuple[RemoteAddress, ...], OneOrMore] = ()
    source_address: LocalAddress | None = None
    reconnect_interval: Positive = 1.0
    reconnect_max_interval: Positive = 30.0
    hours: Annotated[Hours, PlainValidator(Hours.parse)] | None = None

    heartbeat: Count = 30
    logon_timeout: Positive = 10.0
    logout_timeout: Positive = 5.0
    handler_timeout: Positive = 10.0
    resend_timeout: Positive = 60.0
    write_timeout: Positive = 30.0
    max_latency: NotNegative = 120.0

    reset_at: _ResetTime | None = None
    reset_again_at: _ResetTime | None = None
    reset_in_session_at: _ResetTime | None = None
    reset_on_logon: bool = False
    reset_on_logout: bool = False
    reset_on_disconnect: bool = False
    queue_offline: bool = False
    store_messages: bool = True
    journal_skip: Annotated[tuple[Text, ...], OneOrMore] = ("W", "X")
    next_expected_msg_seq_num: bool = False
    last_msg_seq_num_processed: bool = False
    on_gap: Literal["resend", "skip"] = "resend"
    resend_chunk_size: Count = 0
    resend_limit: Count = 0
    import_quickfix: AbsolutePath | None = None

    timestamp_precision: Count = Field(default=3, le=9)
    encoding: Annotated[str, AfterValidator(ascii_compatible)] = "utf-8"
    dictionary: AbsolutePath | None = None
    dictionaries: dict[str, AbsolutePath] = Field(default_factory=dict)
    """Every dictionary of the session's own, `dictionary` included."""
    extension_packs: bool = False
    check_comp_id: bool = True
    check_rules: bool = False
    allow: Allowances = Allowances()
    header_fields: FixedFields = Field(default_factory=dict)
    logon_fields: FixedFields = Field(default_factory=dict, repr=False)

    username: Text | None = None
    password: Secret | None = None
    allowed_networks: Annotated[tuple[IPv4Network | IPv6Network, ...], PlainValidator(_networks)] = ()
    mask_tags: Annotated[tuple[Limit, ...], OneOrMore] = ()
    tls: Annotated[TlsSettings | None, BeforeValidator(lambda tls: {} if tls is True else tls)] = None

    max_message_size: Limit = 4 * _MIB
    announce_max_message_size: bool = False
    max_queue_size: Limit = 4 * _MIB
    max_gap_queue_size: Limit = 4 * _MIB
    max_write_buffer_size: Limit = 4 * _MIB
    max_outbox_size: Limit = 256 * _MIB
    rate_limit: Positive | None = None

    routes_to: Annotated[tuple[Text, ...], OneOrMore] = ()
    firms_behind: Annotated[tuple[Text, ...], OneOrMore] = ()
    trusted_hub: bool = False
    max_hops: Limit = 8

    max_sessions: Limit = 100
    """For a template: how many sessions it may create."""
    optional_ids: bool = False
    """For a template: a Logon may lack a SubID or LocationID whose pattern is *."""

    def __init__(self, /, **values: Any) -> None:
        self.check_keys(values)
        values["version"], values["begin_string"] = _versions(
            values.get("version"), values.get("begin_string")
        )
        others = values.get("dictionaries", {})
        if isinstance(values.get("dictionary"), str | PathLike) and isinstance(others, Mapping):
            values["dictionaries"] = {**others, values["version"]: values["dictionary"]}
        super().__init__(**values)

    @property
    def identity(self) -> str:
        """The store's key for this session: "FIX.4.4:SENDER/SUB/LOCATION->TARGET/SUB/LOCATION:qualifier"."""
        return identity_of(self.__dict__)

    @model_validator(mode="after")
    def _one_role(self) -> Self:
        if self.listen and self.connect:
            raise SettingsError("has both listen (an acceptor) and connect (an initiator); keep one")
        if not self.listen and not self.connect:
            raise SettingsError('needs listen = "host:port" (an acceptor) or connect (an initiator)')
        if self.tls:
            self.tls.check_role(server=self.listen is not None)
        return self

    @model_validator(mode="after")
    def _backoff_grows(self) -> Self:
        if self.reconnect_max_interval < self.reconnect_interval:
            if "reconnect_max_interval" in self.model_fields_set:
                raise SettingsError("cannot be less than reconnect_interval", "reconnect_max_interval")
            self.__dict__["reconnect_max_interval"] = self.reconnect_interval
        return self

    @model_validator(mode="after")
    def _keys_take_effect(self) -> Self:
        if self.extension_packs and self.begin_string != FIXT:
            raise SettingsError(
                f"extend FIX.5.0SP2, which {self.begin_string} cannot carry", "extension_packs"
            )
        if self.on_gap == "skip" and self.next_expected_msg_seq_num:
            raise SettingsError(
                'asks for a replay, which on_gap = "skip" rules out', "next_expected_msg_seq_num"
            )
        if self.reset_again_at and not self.reset_at:
            raise SettingsError("needs reset_at", "reset_again_at")
        if self.reset_in_session_at and self.begin_string == "FIX.4.0":
            raise SettingsError("needs ResetSeqNumFlag(141), which FIX.4.0 lacks", "reset_in_session_at")
        return self

    @model_validator(mode="after")
    def _fits_the_wire(self) -> Self:
        texts = {key: getattr(self, key) or "" for key in (*_SENDER, *_TARGET, "username")}
        texts["password"] = self.password.get_secret_value() if self.password else ""
        texts["header_fields"] = "".join(self.header_fields.values())
        texts["logon_fields"] = "".join(self.logon_fields.values())
        for key, text in texts.items():
            try:
                text.encode(self.encoding)
            except UnicodeError:
                raise SettingsError(f"cannot be written in {self.encoding}", key) from None
        for key in self.dictionaries:
            # Any other key is a CstmApplVerID, so a misspelt version would silently never be used.
            if key not in (*VERSIONS, FIXT) and re.fullmatch(r"(?i)FIXT?[\d. _]*(SP\d|Latest)?", key):
                raise SettingsError(f"should be one of {', '.join(VERSIONS)} or {FIXT}", "dictionaries", key)
        return self


def _versions(version: object, begin_string: object) -> tuple[str, str]:
    if begin_string is not None and begin_string not in BEGIN_STRINGS:
        hint = f'; write version = "{begin_string}"' if begin_string in VERSIONS else ""
        raise SettingsError(f"should be one of {', '.join(BEGIN_STRINGS)}{hint}", "begin_string")
    if version is None and begin_string in (None, FIXT):
        raise SettingsError('is required, such as "FIX.4.4" or "FIX.5.0SP2"', "version")
    version = begin_string if version is None else version
    if version not in VERSIONS:
        raise SettingsError(f"should be one of {', '.join(VERSIONS)}", "version")
    if begin_string not in (None, FIXT, version):
        raise SettingsError(f"{begin_string} cannot carry version {version}", "begin_string")
    return str(version), str(begin_string or begin_string_of(str(version)))
