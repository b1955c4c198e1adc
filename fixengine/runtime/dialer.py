"""An initiator's attempts to connect."""

import asyncio
import random
import socket
import ssl

from fixengine.protocol import Link
from fixengine.runtime.connection import Connection
from fixengine.runtime.driver import Driver
from fixengine.settings import Address

_JITTER = 0.2


async def dial(driver: Driver, context: ssl.SSLContext | None) -> None:
    """Keep a session connected, going through its addresses. Only a completed logon counts as success."""
    settings = driver.settings
    index = failures = times_disabled = 0

    def logged_out() -> bool:
        return driver.times_disabled != times_disabled

    while True:
        await driver.changed.until(lambda: _wanted(driver))
        times_disabled = driver.times_disabled
        if await _converse(driver, settings.connect[index], context):
            failures = 0
        else:
            failures += 1
            index = (index + 1) % len(settings.connect)
        # Every address gets its turn before the wait grows.
        rounds = min(max(failures - 1, 0) // len(settings.connect), 30)
        longest = settings.reconnect_max_interval
        pause = min(settings.reconnect_interval * 2**rounds, longest) * random.uniform(1 - _JITTER, 1)
        # After `logout`, a `logon` takes effect at once.
        if await driver.changed.within(pause, logged_out):
            failures = 0


def _wanted(driver: Driver) -> bool:
    healthy = driver.committer is not None and driver.committer.failure is None
    ready = driver.periods.settled and not driver.intake.full
    return healthy and ready and driver.enabled and driver.in_hours and not driver.retired


async def _converse(driver: Driver, address: Address, context: ssl.SSLContext | None) -> bool:
    core = driver.core
    try:
        connection = await _connect(driver, address, context)
    except (OSError, ValueError) as error:
        reason = f"cannot connect to {address}: {str(error) or type(error).__name__}"
        driver.stats.last_disconnect = (core.clock.now().utc, reason)
        driver.warn("connect failed", reason=reason)
        return False
    if not _wanted(driver) or not connection.open:
        connection.abort("")
        return False
    now = core.clock.now()
    link = Link(driver.ledger, driver.dialect.decoder(), now)
    link.handshake.initiate(now)
    driver.attach(connection, link, skip_logon=False)
    driver.advance()
    await driver.changed.until(lambda: driver.link is not link)
    return link.established


async def _connect(driver: Driver, address: Address, context: ssl.SSLContext | None) -> Connection:
    """Resolve the name anew. Each of its hosts has its own time, so that a dead one cannot hide the rest."""
    settings, loop = driver.settings, asyncio.get_running_loop()
    async with asyncio.timeout(settings.logon_timeout):
        found = await loop.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    source = settings.source_address
    failure = OSError("the name has no address")
    for host in dict.fromkeys(str(info[4][0]) for info in found):
        try:
            async with asyncio.timeout(settings.logon_timeout):
                _, connection = await loop.create_connection(
                    lambda: Connection(driver.core.connections),
                    host,
                    address.port,
                    local_addr=source and (source.host or ("::" if ":" in host else "0.0.0.0"), source.port),
                    ssl=context,
                    server_hostname=(settings.tls.server_name or address.host) if settings.tls else None,
                )
            return connection
        except OSError as error:
            # That another of the name's hosts is down says less than why a handshake failed.
            failure = failure if isinstance(failure, ssl.SSLError) else error
    raise failure
