"""The settings of a whole engine, and the checks that span its sessions."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo, model_validator

from fixengine._spelling import did_you_mean
from fixengine.dictionary.versions import FIXT
from fixengine.settings.address import Address, LocalAddress
from fixengine.settings.base import (
    AbsolutePath,
    Limit,
    Model,
    NotNegative,
    Positive,
    Secret,
    SettingsError,
    Text,
    absolute,
)
from fixengine.settings.session import SessionSettings, identity_of
from fixengine.settings.tls import TlsSettings

_URLS = '"sqlite:FILE", "postgresql://..." or "memory:"'
_RIVALS = {"listen": "connect", "connect": "listen"}


def _store_url(url: str) -> str:
    scheme, _, rest = url.partition(":")
    if scheme == "sqlite" and rest not in ("", ":memory:") and not rest.startswith("//"):
        return f"sqlite:{absolute(rest)}"
    if scheme in ("postgresql", "postgres") and rest.startswith("//"):
        return f"postgresql:{rest}"
    if url == "memory:":
        return url
    # Tools disagree on whether sqlite:///a.db is relative, and a wrong guess would start again at 1.
    hint = ', with no "//" before the file' if url.startswith("sqlite://") else ""
    raise ValueError(f"should be {_URLS}{hint}")


class StoreSettings(Model):
    """Where the journal is kept, and for how long."""

    url: Annotated[str, AfterValidator(_store_url)] = Field(repr=False)
    name: Text = "fixengine"
    fsync: bool = False
    retention_days: NotNegative | None = 30.0
    max_journal_size: Limit | None = 10 * 2**30

    def __init__(self, /, **values: Any) -> None:
        for limit in ("retention_days", "max_journal_size"):
            if values.get(limit) is False:
                values[limit] = None
        super().__init__(**values)


class AdminSettings(Model):
    """The HTTP server for health, metrics and the operator's page."""

    listen: LocalAddress = Address("127.0.0.1", 9880)
    token: Secret | None = None

    if TYPE_CHECKING:

        def __init__(self, /, **values: Any) -> None: ...

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if self.token is None and not self.listen.is_loopback:
            raise SettingsError(f"is required, since other machines can reach {self.listen}", "token")
        return self


def _session(defaults: Mapping[str, Any], own: object) -> SessionSettings:
    if isinstance(own, SessionSettings):
        return own
    if not isinstance(own, Mapping):
        raise SettingsError("should be a table of session keys, under a name: [sessions.NAME]")
    SessionSettings.check_keys(own)
    values = {key: value for key, value in defaults.items() if not _displaced(key, own)}
    for key, value in own.items():
        default = values.get(key)
        table = {} if key == "tls" and value is True else value
        if isinstance(default, Mapping) and isinstance(table, Mapping):
            values[key] = {str(name): item for name, item in (*default.items(), *table.items())}
        else:
            values[key] = value
    mine = own.get("dictionaries")
    if "dictionary" not in own and isinstance(mine, Mapping) and str(values.get("version")) in mine:
        values.pop("dictionary", None)
    return SessionSettings(**values)


def _displaced(key: str, own: Mapping[str, Any]) -> bool:
    """Whether a default gives way to a different key of the session's own."""
    if key == "version":
        return own.get("begin_string") not in (None, FIXT)
    return key in _RIVALS and bool(own.get(_RIVALS[key]))


def _sessions(tables: object, info: ValidationInfo) -> dict[str, SessionSettings]:
    if not isinstance(tables, Mapping):
        raise ValueError("should be a table of sessions by name: [sessions.NAME]")
    defaults = info.data.get("defaults", {})
    sessions = {}
    for name, own in tables.items():
        if not isinstance(name, str) or not name or not name.isprintable():
            raise ValueError(f"{name!r} is not a usable name")
        try:
            sessions[name] = _session(defaults, own)
        except SettingsError as error:
            inherited = _holds(defaults, error.key) and not _holds(own, error.key)
            raise SettingsError(error.cause + " (set in defaults)" * inherited, name, *error.key) from None
    return sessions


def _holds(table: object, key: tuple[str, ...]) -> bool:
    if not key or not isinstance(table, Mapping) or key[0] not in table:
        return False
    return len(key) == 1 or _holds(table[key[0]], key[1:])


def _known_keys(defaults: dict[str, Any]) -> dict[str, Any]:
    SessionSettings.check_keys(defaults)
    return defaults


Sessions = Annotated[dict[str, SessionSettings], PlainValidator(_sessions)]


class Settings(Model):
    """An engine's settings, in the shape of the TOML file. A fault raises SettingsError.

    Settings(store="memory:", defaults={"sender_comp_id": "BROKER", "version": "FIX.4.4"},
             sessions={"fund": {"target_comp_id": "FUND", "listen": "127.0.0.1:9878"}})
    """

    store: StoreSettings
    admin: AdminSettings | None = None
    # Not shown, since it holds passwords as they were given.
    defaults: Annotated[dict[str, Any], AfterValidator(_known_keys)] = Field(
        default_factory=dict, repr=False, exclude=True
    )
    sessions: Sessions = Field(default_factory=dict)
    templates: Sessions = Field(default_factory=dict)
    message_log: AbsolutePath | None = None
    stop_timeout: Positive = 10.0
    max_pending_connections: Limit = 1024

    def __init__(self, /, **values: Any) -> None:
        self.check_keys(values)
        if "store" not in values:
            raise SettingsError(f"is required: {_URLS}", "store")
        if isinstance(values["store"], str):
            values["store"] = {"url": values["store"]}
        super().__init__(**values)

    def session(self, values: Mapping[str, Any] | SessionSettings) -> SessionSettings:
        """The settings of a further session: `values` over the defaults."""
        return _session(self.defaults, values)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_together(self.sessions, self.templates)
        _check_routes(self.sessions, self.templates)
        for name, session in (self.sessions | self.templates).items():
            if self.admin and self.admin.listen.port and self.admin.listen == session.listen:
                raise SettingsError(f"{session.listen} is also the address of {name}", "admin", "listen")
        return self


def check_together(sessions: Mapping[str, SessionSettings], templates: Mapping[str, SessionSettings]) -> None:
    """Raise SettingsError unless these can run in one engine."""
    for name, template in templates.items():
        if name in sessions:
            raise SettingsError("is also the name of a session", "templates", name)
        if template.listen is None:
            raise SettingsError("is required: a template is an acceptor", "templates", name, "listen")
    _check_identities(sessions)
    listeners: dict[Address, tuple[str, SessionSettings]] = {}
    for table, group in (("sessions", sessions), ("templates", templates)):
        for name, session in group.items():
            if session.listen:
                first, other = listeners.setdefault(session.listen, (name, session))
                # The handshake comes before the Logon that says which session is meant.
                if _handshake(session.tls) != _handshake(other.tls):
                    cause = f"must be as for {first}, which also listens on {session.listen}"
                    raise SettingsError(f"{cause}; only client_name may differ", table, name, "tls")
    for address, (name, _) in listeners.items():
        for everywhere in {Address("", address.port), Address("0.0.0.0", address.port)} - {address}:
            if address.port and ":" not in address.host and everywhere in listeners:
                cause = f"{address} overlaps {everywhere} of {listeners[everywhere][0]}; use one address"
                raise SettingsError(cause, "sessions" if name in sessions else "templates", name, "listen")


def _check_routes(sessions: Mapping[str, SessionSettings], templates: Mapping[str, SessionSettings]) -> None:
    """Not asked of sessions added at run time, which may name one that is yet to come."""
    known = [*sessions, *templates]
    for table, group in (("sessions", sessions), ("templates", templates)):
        for name, session in group.items():
            for route in session.routes_to:
                if route == name and table == "sessions":
                    raise SettingsError("cannot name the session itself", table, name, "routes_to")
                if route not in sessions and route not in templates:
                    cause = f'no session is named "{route}"{did_you_mean(route, known)}'
                    raise SettingsError(cause, table, name, "routes_to")


def _check_identities(sessions: Mapping[str, SessionSettings]) -> None:
    stored: dict[str, str] = {}
    accepted: dict[tuple[Address, str], str] = {}
    for name, session in sessions.items():
        first = stored.setdefault(session.identity, name)
        if first != name:
            raise SettingsError(f"is the same FIX session as {first}: {session.identity}", "sessions", name)
        if session.listen:
            on_the_wire = identity_of(session.__dict__ | {"qualifier": None})
            first = accepted.setdefault((session.listen, on_the_wire), name)
            if first != name:
                cause = f"is not in a Logon, so it cannot tell this session from {first} on {session.listen}"
                raise SettingsError(cause, "sessions", name, "qualifier")


def _handshake(tls: TlsSettings | None) -> dict[str, Any] | None:
    return None if tls is None else tls.__dict__ | {"client_name": None, "server_name": None}
