"""Who may log on. A stranger learns nothing, and changes nothing."""

from __future__ import annotations

from hmac import compare_digest
from ipaddress import IPv6Address, ip_address
from typing import TYPE_CHECKING

from fixengine.codec import Garbled, Message, Received, peek
from fixengine.codec.wire import checksum
from fixengine.errors import FixError
from fixengine.events import LogonRefused
from fixengine.protocol import Link
from fixengine.protocol.handshake import screen
from fixengine.runtime.connection import Connection
from fixengine.runtime.driver import Driver
from fixengine.runtime.listener import Listener
from fixengine.system.logs import log_failure
from fixengine.runtime.templates import IDS, MAX_ID_LENGTH, instance, named_ids
from fixengine.settings import SessionSettings

if TYPE_CHECKING:
    from fixengine.runtime.service import Service


async def admit(service: Service, listener: Listener, connection: Connection) -> None:
    """Attach a connection to its session, or return without doing so."""
    core = service.core
    peer = (connection.transport.get_extra_info("peername") or ("unknown",))[0]
    frame = await connection.first_frame()
    if not frame or isinstance(frame, Garbled):
        if frame is not None:
            core.warn("logon refused", peer=peer, reason="the first message is garbled or too long")
        return
    begin_string, *values = peek(frame, 8, *IDS)
    ids = dict(zip(IDS.values(), values, strict=True))
    driver = _find(service, listener, begin_string, ids)
    if driver is None:
        claimed = f"{begin_string}:{ids['target_comp_id']}->{ids['sender_comp_id']}"[: 2 * MAX_ID_LENGTH]
        core.warn("logon refused", peer=peer, reason=f"no session {claimed!r} here")
        return
    if reason := await _take_in(service, driver, connection, peer, frame):
        core.warn("logon refused", session=driver.name, peer=peer, reason=reason)
        driver.announce(LogonRefused(reason))


async def _take_in(
    service: Service, driver: Driver, connection: Connection, peer: str, frame: bytes
) -> str | None:
    """Give the session its connection, or say why the peer gets only silence."""
    decoder = driver.dialect.decoder()
    logon = decoder.decode(frame)
    if isinstance(logon, Garbled) or not (driver.settings.allow.bad_checksum or _sums_up(frame)):
        return "the first message is garbled"
    if reason := await _objection(driver, connection, peer, logon):
        return reason
    if service.core.drivers.get(driver.name) is not driver and (reason := await _create(service, driver)):
        return reason
    await driver.changed.until(lambda: driver.periods.settled and (driver.link or not driver.intake.full))
    if not connection.open:
        return "the peer closed the connection"
    if reason := _unavailable(driver):
        return reason
    now = service.core.clock.now()
    link = Link(driver.ledger, decoder, now)
    if not driver.in_hours:
        link.refuse("Outside session hours", now=now)
    elif not driver.enabled:
        link.refuse("The session is disabled", now=now)
    else:
        link.handshake.answer(logon, now)
    driver.attach(connection, link, skip_logon=True)
    driver.advance()
    return None


def _find(
    service: Service, listener: Listener, begin_string: str | None, ids: dict[str, str | None]
) -> Driver | None:
    """The session that a Logon names most exactly, or a new one from a template, not yet added."""
    core = service.core
    matches = [
        (len(named_ids(settings)), name)
        for name, settings in listener.members.items()
        if settings.target_comp_id == ids["target_comp_id"] and settings.begin_string == begin_string
        if name in core.drivers and named_ids(settings).items() <= ids.items()
    ]
    if matches:
        return core.drivers[max(matches)[1]]
    for name, template in core.settings.templates.items():
        if name not in listener.members or template.begin_string != begin_string:
            continue
        if made := instance(name, template, ids):
            return Driver(core, *made, name)
    return None


def _sums_up(frame: bytes) -> bool:
    return b"%03d" % checksum(frame[:-7]) == frame[-4:-1]


async def _objection(driver: Driver, connection: Connection, peer: str, logon: Received) -> str | None:
    settings = driver.settings
    if not _allowed(settings, peer):
        return "the source address is not in allowed_networks"
    if settings.tls and settings.tls.client_name and settings.tls.client_name not in _names(connection):
        return "the client certificate is not this session's"
    if reason := screen(settings, logon, driver.core.clock.now()):
        return reason
    if not _credentials_match(settings, logon.message):
        return "wrong username or password"
    if (hook := driver.core.handlers.hooks.get("authenticate")) is not None:
        try:
            if await hook(driver.session, logon.message) is not True:
                return "the authenticate hook refused it"
        except Exception as error:
            log_failure(driver.log, "authenticate failed", error)
            return "the authenticate hook failed"
    return None


async def _create(service: Service, driver: Driver) -> str | None:
    if driver.template is None:
        return "the session is gone"
    settings = driver.settings
    certified = settings.tls and (settings.tls.require_client_certificate or settings.tls.client_name)
    if not (settings.password or certified or "authenticate" in service.core.handlers.hooks):
        return "a template needs a password, a client certificate or the authenticate hook"
    try:
        await service.add(driver)
    except FixError as error:
        return str(error)
    return None


def _unavailable(driver: Driver) -> str | None:
    if driver.link is not None:
        return "the session already has a connection"
    if driver.committer is None or driver.retired or driver.committer.failure is not None:
        return "the session is stopped or its store is failing"
    return None


def _allowed(settings: SessionSettings, peer: str) -> bool:
    if not settings.allowed_networks:
        return True
    try:
        address = ip_address(peer)
    except ValueError:
        return False
    if isinstance(address, IPv6Address) and address.ipv4_mapped:
        address = address.ipv4_mapped
    return any(address in network for network in settings.allowed_networks)


def _names(connection: Connection) -> set[str]:
    certificate = connection.transport.get_extra_info("peercert") or {}
    common = {value for part in certificate.get("subject", ()) for key, value in part if key == "commonName"}
    return common | {value for _, value in certificate.get("subjectAltName", ())}


def _credentials_match(settings: SessionSettings, logon: Message) -> bool:
    password = settings.password.get_secret_value() if settings.password else None
    # Before FIX 4.3 a password travels in RawData(96). Both checks always run, so timing tells nothing.
    checks = [
        compare_digest(logon.data(tag) if tag in logon else b"", expected.encode(settings.encoding))
        for tag, expected in ((553, settings.username), (554 if 554 in logon else 96, password))
        if expected is not None
    ]
    return all(checks)
