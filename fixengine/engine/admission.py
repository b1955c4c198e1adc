"""Who may log on. A stranger learns nothing, and changes nothing."""

from collections.abc import Awaitable, Callable, Mapping

from fixengine.codec import Garbled, Received, peek
from fixengine.codec.framer import WRONG_CHECKSUM
from fixengine.codec.wire import checksum
from fixengine.dispatch.handlers import Handlers
from fixengine.engine.credentials import address_allowed, certificate_matches, password_matches
from fixengine.engine.roster import Roster
from fixengine.engine.templates import IDS, MAX_ID_LENGTH, instance, named_ids
from fixengine.errors import FixError
from fixengine.events import LogonRefused
from fixengine.protocol.logon_checks import screen
from fixengine.protocol.wording import not_fix
from fixengine.session.endpoint import Endpoint
from fixengine.settings import SessionSettings
from fixengine.settings.session import identity_of
from fixengine.system.logs import Warnings, log_failure
from fixengine.transport.connection import MAX_LOGON_SIZE, Connection

_MAX_LISTED = 5


class Admission:
    def __init__(
        self,
        templates: Mapping[str, SessionSettings],
        roster: Roster,
        handlers: Handlers,
        add_session: Callable[[Endpoint], Awaitable[None]],
        warn: Warnings,
    ) -> None:
        self._templates, self._roster, self._hooks = templates, roster, handlers.hooks
        self._add_session, self._warn = add_session, warn

    async def admit(self, members: Mapping[str, SessionSettings], connection: Connection) -> None:
        """Attach a connection to one of the sessions or templates at its address, or return without."""
        peer = (connection.transport.get_extra_info("peername") or ("unknown",))[0]
        frame = await connection.first_frame()
        if not frame or isinstance(frame, Garbled):
            if frame is not None:
                self._warn("logon refused", peer=peer, reason=_unreadable(frame or None, connection.opening))
            return
        begin_string, *values = peek(frame, 8, *IDS)
        ids = dict(zip(IDS.values(), values, strict=True))
        endpoint = self._find(members, begin_string, ids)
        if endpoint is None:
            self._warn("logon refused", peer=peer, reason=_no_session(members, begin_string, ids))
        elif reason := await self._attach(endpoint, connection, peer, frame):
            self._warn("logon refused", session=endpoint.name, peer=peer, reason=reason)
            endpoint.stats.last_refusal = (self._roster.clock.now().utc, reason)
            if (pipeline := endpoint.pipeline) is not None:
                pipeline.announce(LogonRefused(reason))

    def _find(
        self, members: Mapping[str, SessionSettings], begin_string: str | None, ids: dict[str, str | None]
    ) -> Endpoint | None:
        """The session that a Logon names most exactly, or a new one from a template, not yet added."""
        named = self._roster.named_by(begin_string, ids)
        if matches := [each for each in named if each.name in members and not self._is_sibling(each, ids)]:
            return max(matches, key=lambda each: (len(named_ids(each.settings)), each.name))
        for name, template in self._templates.items():
            fits = name in members and template.begin_string == begin_string
            if fits and (made := instance(name, template, ids)):
                return self._roster.make(*made, name)
        return None

    def _is_sibling(self, endpoint: Endpoint, ids: dict[str, str | None]) -> bool:
        """Whether its template makes another session for these ids, as for a desk of the same firm."""
        template = self._templates.get(endpoint.template or "")
        if template is None or not template.optional_ids:
            return False
        made = instance(endpoint.template or "", template, ids)
        return made is None or made[1].identity != endpoint.identity

    async def _attach(
        self, endpoint: Endpoint, connection: Connection, peer: str, frame: bytes
    ) -> str | None:
        """Give the session its connection, or say why the peer gets only silence."""
        decoder = endpoint.dialect.decoder()
        logon = decoder.decode(frame)
        if isinstance(logon, Garbled):
            return _unreadable(logon, b"")
        if not (endpoint.settings.allow.bad_checksum or _sums_up(frame)):
            return _unreadable(WRONG_CHECKSUM, b"")
        if reason := await self._objection(endpoint, connection, peer, logon):
            return reason
        if self._roster.endpoints.get(endpoint.name) is not endpoint:
            if isinstance(created := await self._create(endpoint), str):
                return created
            endpoint = created
        if (pipeline := endpoint.pipeline) is not None:
            await endpoint.changed.until(
                lambda: pipeline.accepts_connection or (pipeline.line and pipeline.periods.steady)
            )
        if not connection.open:
            return "the peer closed the connection"
        if pipeline is not None and pipeline.line is not None:
            return "the session already has a connection"
        if pipeline is None or not pipeline.running or endpoint.retired or pipeline.storage.failure:
            return "the session is stopped or its store is failing"
        now = self._roster.clock.now()
        link = pipeline.new_link(decoder, now)
        if not endpoint.in_hours:
            link.logout.refuse("Outside session hours", now=now)
        elif not endpoint.enabled:
            link.logout.refuse("The session is disabled", now=now)
        else:
            link.handshake.answer(logon, now)
        pipeline.attach(connection, link, skip_logon=True)
        return None

    async def _objection(
        self, endpoint: Endpoint, connection: Connection, peer: str, logon: Received
    ) -> str | None:
        settings = endpoint.settings
        if not address_allowed(settings, peer):
            return f"the source address is not in allowed_networks: {peer}"
        if not certificate_matches(settings, connection):
            return "the client certificate is not this session's"
        if reason := screen(settings, logon, self._roster.clock.now()):
            return reason
        if not password_matches(settings, logon.message):
            return "wrong username or password"
        certified = settings.tls and (settings.tls.require_client_certificate or settings.tls.client_name)
        if endpoint.template and not (settings.password or certified or "authenticate" in self._hooks):
            return "a template needs a password, a client certificate or the authenticate hook"
        if (hook := self._hooks.get("authenticate")) is not None:
            try:
                if await hook(endpoint.session, logon.message) is not True:
                    return "the authenticate hook refused it"
            except Exception as error:
                log_failure(endpoint.log, "authenticate failed", error, about=logon.frame)
                endpoint.report_failure("authenticate", error)
                return "the authenticate hook failed"
        return None

    async def _create(self, endpoint: Endpoint) -> Endpoint | str:
        """A template's session, or why there is none."""
        if endpoint.template is None:
            return "the session is gone"
        try:
            await self._add_session(endpoint)
        except FixError as error:
            # A message for the firm may have brought its session back meanwhile.
            other = self._roster.by_identity.get(endpoint.identity)
            return other if other is not None and other.name == endpoint.name else str(error)
        return endpoint


def _unreadable(garbled: Garbled | None, opening: bytes) -> str:
    cause = garbled.reason if garbled else f"it is longer than {MAX_LOGON_SIZE} bytes"
    return f"the first message is garbled: {not_fix(opening) or cause}"


def _no_session(
    members: Mapping[str, SessionSettings], begin_string: str | None, ids: dict[str, str | None]
) -> str:
    claimed = identity_of({"begin_string": begin_string, **ids})[: 2 * MAX_ID_LENGTH]
    reason = f"no session {claimed!r} here"
    if 0 < len(members) <= _MAX_LISTED:
        reason += f", only {', '.join(repr(member.identity) for member in members.values())}"
    return reason


def _sums_up(frame: bytes) -> bool:
    return b"%03d" % checksum(frame[:-7]) == frame[-4:-1]
