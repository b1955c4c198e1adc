"""An initiator's attempts to connect."""

import random

from fixengine.session.endpoint import Endpoint
from fixengine.session.pipeline import Pipeline
from fixengine.settings import Address
from fixengine.system.clock import Clock
from fixengine.transport.connection import Connection
from fixengine.transport.dial import connect

_JITTER = 0.2


class Dialer:
    def __init__(
        self, endpoint: Endpoint, pipeline: Pipeline, clock: Clock, connections: set[Connection]
    ) -> None:
        self._endpoint, self._pipeline, self._clock, self._connections = (
            endpoint,
            pipeline,
            clock,
            connections,
        )

    async def run(self) -> None:
        """Keep the session connected, going through its addresses. Only a completed logon is a success."""
        endpoint, settings = self._endpoint, self._endpoint.settings
        index = failures = interruptions = 0

        def interrupted() -> bool:
            return endpoint.interruptions != interruptions

        while True:
            await endpoint.changed.until(self._wanted)
            interruptions = endpoint.interruptions
            addresses = endpoint.connect
            if await self._stay_connected(addresses[index % len(addresses)]):
                failures = 0
            else:
                failures += 1
                index += 1
            # Every address gets its turn before the wait grows.
            rounds = min(max(failures - 1, 0) // len(addresses), 30)
            longest = settings.reconnect_max_interval
            pause = min(settings.reconnect_interval * 2**rounds, longest) * random.uniform(1 - _JITTER, 1)
            # After `logout`, a `logon` takes effect at once.
            if await endpoint.changed.within(pause, interrupted):
                failures = 0

    def _wanted(self) -> bool:
        endpoint, pipeline = self._endpoint, self._pipeline
        ready = pipeline.running and pipeline.storage.failure is None and pipeline.accepts_connection
        return (
            ready
            and bool(endpoint.connect)
            and endpoint.enabled
            and endpoint.in_hours
            and not endpoint.retired
        )

    async def _stay_connected(self, address: Address) -> bool:
        """Returns when the connection has ended, and says whether it was ever logged on."""
        endpoint, pipeline, settings = self._endpoint, self._pipeline, self._endpoint.settings
        try:
            async with endpoint.connecting():
                connection = await connect(
                    address,
                    self._connections,
                    timeout=settings.logon_timeout,
                    source=settings.source_address,
                    context=endpoint.client_context,
                    server_name=settings.tls.server_name if settings.tls else None,
                )
        except (OSError, ValueError) as error:
            reason = f"cannot connect to {address}: {str(error) or type(error).__name__}"
            endpoint.stats.last_disconnect = (self._clock.now().utc, reason)
            endpoint.warn("connect failed", reason=reason)
            return False
        if not (self._wanted() and connection.open and address in endpoint.connect):
            connection.abort("")
            return False
        now = self._clock.now()
        link = pipeline.new_link(endpoint.dialect.decoder(), now)
        link.handshake.initiate(now)
        pipeline.attach(connection, link, skip_logon=False)
        await endpoint.changed.until(lambda: pipeline.line is None)
        return link.state.established
