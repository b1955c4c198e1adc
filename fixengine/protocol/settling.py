"""Before a reset inside the session: making sure that neither side misses a message, which it would lose.

The standard has us send a TestRequest and await its Heartbeat. The request shows the peer any gap in our
messages, and the answer shows us any in theirs.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from fixengine.codec import Message
from fixengine.system.instant import Instant
from fixengine.protocol.phase import Phase

if TYPE_CHECKING:
    from fixengine.protocol.link import Link


class Settling:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._test_req_id: str | None = None
        self._wait_until = 0.0

    def begin(self) -> None:
        self._test_req_id = None
        self._link.move(Phase.SETTLING)

    def advance(self, now: Instant) -> None:
        link = self._link
        if link.recovering:
            # A gap fill may cover the request or its answer, so it is made again afterwards.
            self.begin()
        elif self._test_req_id is None:
            self._test_req_id = f"RESET-{link.ledger.next_out}"
            self._wait_until = now.monotonic + link.settings.logon_timeout
            link.writer.send_admin(Message("1", {112: self._test_req_id}), now)
            link.move(Phase.SETTLING, self._wait_until)
        elif now.monotonic >= self._wait_until:
            link.handshake.initiate(now, reset=True)

    def note_heartbeat(self, heartbeat: Message) -> None:
        if self._test_req_id is not None and heartbeat.get(112) == self._test_req_id:
            self._wait_until = 0.0
