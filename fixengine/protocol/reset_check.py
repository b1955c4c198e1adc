"""Before a reset inside the session: making sure that neither side misses a message, which it would lose.

The standard has us send a TestRequest and await its Heartbeat. The request shows the peer any gap in our
messages, and the answer shows us any in theirs.
"""

from fixengine.codec import Message
from fixengine.protocol.ledger import Ledger
from fixengine.protocol.phase import LinkState, Phase
from fixengine.protocol.writer import Writer
from fixengine.system.instant import Instant

TEST_REQ_ID_PREFIX = "RESET-"
_FIRST_PAUSE = 0.05


class ResetCheck:
    def __init__(self, ledger: Ledger, state: LinkState, writer: Writer) -> None:
        self._ledger = ledger
        self._state = state
        self._writer = writer
        self._test_req_id: str | None = None
        self._wait_until = 0.0
        self._pause = self._not_before = 0.0

    def begin(self) -> None:
        self._test_req_id = None
        self._pause = self._not_before = 0.0
        self._state.move(Phase.RESET_CHECK)

    def advance(self, now: Instant, *, recovering: bool) -> bool:
        """True when the reset may go ahead."""
        if recovering:
            # A gap fill may cover the request or its answer, so it is made again afterwards.
            self._test_req_id = None
            self._state.move(Phase.RESET_CHECK)
        elif self._test_req_id is None and now.monotonic < self._not_before:
            self._state.move(Phase.RESET_CHECK, self._not_before)
        elif self._test_req_id is None:
            # Ever more slowly, or a peer that asks for one message at a time would never catch up.
            self._not_before = now.monotonic + self._pause
            self._pause = min(2 * self._pause or _FIRST_PAUSE, self._ledger.settings.logon_timeout)
            self._test_req_id = f"{TEST_REQ_ID_PREFIX}{self._ledger.next_out}"
            self._wait_until = now.monotonic + self._ledger.settings.logon_timeout
            self._writer.send_admin(Message("1", {112: self._test_req_id}), now)
            self._state.move(Phase.RESET_CHECK, self._wait_until)
        else:
            return now.monotonic >= self._wait_until
        return False

    def note_heartbeat(self, heartbeat: Message) -> None:
        if self._test_req_id is not None and heartbeat.get(112) == self._test_req_id:
            self._wait_until = 0.0
