"""`fixengine store set`."""

import argparse
import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from datetime import UTC, datetime

from fixengine.cli.reading.views import printable
from fixengine.cli.store.location import Location
from fixengine.cli.store.reading import spans
from fixengine.engine.loading import load_record
from fixengine.protocol.marks import Sheet
from fixengine.protocol.outbox import Outbox, as_post
from fixengine.store import Batch, Marks, Store, StoreError, create_store
from fixengine.store.values import Arrival, Changes, Kind, Queue, Queued

_CLAIM_SECONDS = 2.5  # Long enough for the claim of an engine that was just killed to lapse.
_REPLY_REASON = "it was waiting for a number when `fixengine store set` ended the period"


async def set_numbers(location: Location, args: argparse.Namespace) -> None:
    if args.next_in is None and args.next_out is None:
        raise StoreError("give --next-in, --next-out or both")
    identity, settings = location.session(args.session)
    if not (args.create and settings and location.url != "memory:"):
        async with location.reader() as reader:
            if settings is None:
                await location.periods(reader, args.session)
    async with _owned(location) as store:
        if settings:
            name = next(name for name, session in location.sessions.items() if session is settings)
            old = await load_record(store, name, settings)
        else:
            old = await store.load(identity)
        next_in, next_out = args.next_in or old.next_in, args.next_out or old.next_out
        batch = Batch(identity, next_in, next_out, old.marks, old.unhandled, time=time.time_ns())
        # Within a period, a number stands for one message.
        news = await _start_period(store, batch) if next_out < old.next_out else []
        if next_in < old.next_in:
            batch.marks = _rewound(batch, store.positions.next, resets=next_in == next_out == 1)
        if pending := store.commit([batch]):
            await pending
    print(f"{printable(identity)}: next in {old.next_in} -> {next_in}, next out {old.next_out} -> {next_out}")
    for line in news:
        print(line)


def _rewound(batch: Batch, position: int, *, resets: bool) -> Marks:
    """The inbound number goes back. Unless both sides reset, the peer may replay what was handled."""
    outbox = Outbox(Sheet(batch.marks), Changes())
    outbox.outdate()
    rewound = batch.marks.rewound if resets else batch.time
    return batch.marks._replace(numbered_from=position, outdated_below=outbox.outdated_below, rewound=rewound)


async def _start_period(store: Store, batch: Batch) -> list[str]:
    """As at a reset. Returns what the user must be told."""
    identity, marks, changes = batch.identity, batch.marks, Changes()
    outbox = Outbox(Sheet(marks), changes)
    replies: list[Arrival] = []
    async for page in store.queue_pages(identity, Queue.OUTBOX, marks.outbox.first):
        for place, item in page:
            if item.note.posted:
                outbox.end_period_of(place, item)
            else:
                # An engine would list it in NumbersReset.unsent, but here no application is listening.
                position = store.positions.take(1)
                replies.append((position, batch.time, Kind.UNSENT, item.version, [item.frame]))
                changes.failed[position] = _REPLY_REASON
                outbox.remove(place, item)
                outbox.notices.append(item._replace(reason=_REPLY_REASON))
    outbox.end_period_of_numbered(await _unsent_posts(store, identity, marks.unsent))
    waiting, notices = outbox.waiting.extent, outbox.notices.extent
    batch.starts_period, batch.changes, batch.arrivals = datetime.now(UTC), changes, replies
    batch.marks = marks._replace(
        unsent=(), withdrawn=(), outbox=waiting, notices=notices, outdated_below=outbox.outdated_below
    )
    expired = notices.length - marks.notices.length - len(replies)
    facts = {
        "These were stored in the old period and never sent": marks.unsent and spans(marks.unsent),
        "Posted reports that are carried into the new period": waiting.length,
        "Posted messages that expired, as the engine will report at its next start": expired,
        "Other waiting messages, which are set aside": len(replies),
    }
    news = [f"{text}: {value}" for text, value in facts.items() if value]
    return ["A new period has started; earlier messages can no longer be resent.", *news]


async def _unsent_posts(store: Store, identity: str, unsent: Sequence[range]) -> list[Queued]:
    posts: list[Queued] = []
    for numbers in unsent:
        begin = numbers.start
        while messages := await store.read(identity, begin, numbers[-1]):
            posts += filter(None, map(as_post, messages))
            begin = messages[-1].seq_num + 1
    return posts


@asynccontextmanager
async def _owned(location: Location) -> AsyncIterator[Store]:
    store = create_store(location.url, name=location.name or "", fsync=True)
    try:
        await store.open()
        deadline = time.monotonic() + _CLAIM_SECONDS
        while not await store.claim():
            if time.monotonic() > deadline:
                raise StoreError(
                    f"an engine owns the store {location.name!r}: stop it and its standbys first"
                )
            await asyncio.sleep(0.25)
        yield store
    finally:
        await store.close()
