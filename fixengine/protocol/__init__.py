"""The FIX session protocol, for both roles: no I/O, no clock, no asyncio.

A `Ledger` lasts as long as its session runs, and a `Link` as long as one connection. Their caller passes in
frames and the time, handles what appears in the ledger's inbox, stores `Ledger.take()`, and only then writes
`Link.take()`.
"""

from fixengine.protocol.inbox import Barrier, EarlyReject, Inbox, Item, Job, Recovered, Refusal, Skipped
from fixengine.protocol.ledger import Ledger
from fixengine.protocol.link import Link
from fixengine.protocol.phase import Phase

__all__ = [
    "Barrier",
    "EarlyReject",
    "Inbox",
    "Item",
    "Job",
    "Ledger",
    "Link",
    "Phase",
    "Recovered",
    "Refusal",
    "Skipped",
]
