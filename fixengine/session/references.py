"""Finds the message of ours that a peer's RefSeqNum stands for.

A number means something only in its period, and a reject may be handled after that has ended. Positions in
the journal tell which period it arrived in: a message has its position before it is written.
"""

from collections.abc import AsyncGenerator
from typing import NamedTuple

from fixengine.codec import Received
from fixengine.protocol import Ledger
from fixengine.protocol.ranges import contains
from fixengine.session.storage import Storage
from fixengine.store import StoredMessage
from fixengine.store.values import Positions

_MAX_PERIODS = 100
_FIRST_AFTER_LOGON = 2


class Referent(NamedTuple):
    stored: StoredMessage
    certain: bool
    """False if the number alone does not show that this message is meant."""


class References:
    def __init__(self, ledger: Ledger, storage: Storage, positions: Positions) -> None:
        self._ledger, self._storage, self._positions = ledger, storage, positions

    async def find(self, reject: Received, seq_num: int) -> AsyncGenerator[Referent, None]:
        """For the reject in its handler: what had the number in its period, and then in the one before.

        A peer that has reset may yet quote an old number.
        """
        ledger, storage = self._ledger, self._storage
        arrived = reject.position or self._positions.next
        never_written = contains(ledger.unsent, seq_num) or contains(ledger.withdrawn, seq_num)
        certain = bool(reject.position) or not ledger.inbox.outdated
        current, periods_left = storage.period, 2
        for period in range(current, max(current - _MAX_PERIODS, 0), -1):
            sent = await storage.first_sent(period, seq_num)
            if sent is not None and sent.message.seq_num == seq_num and sent.position < arrived:
                if not (never_written and period == current):
                    # The period may have ended, unknown to a store that was restored.
                    yield Referent(sent.message, certain and sent.position >= storage.restored_from)
            elif not await self._was_in_use(period, arrived):
                continue
            certain, periods_left = False, periods_left - 1
            if not periods_left:
                return

    async def _was_in_use(self, period: int, position: int) -> bool:
        """With nothing but our Logon sent, what arrives is still of the period before."""
        first = await self._storage.first_sent(period, _FIRST_AFTER_LOGON)
        return first is not None and first.position < position
