"""Accounts, from the hub's journal, for each message that neither arrived nor was sent back."""

from bisect import bisect
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import datetime

from fixengine import Engine
from tests.gateway.soak.records import Stretch
from tests.gateway.soak.traders import VENUE_REJECT

NEVER_COMMITTED = "never committed by the hub, and its sender then reset"
SET_ASIDE = "set aside"
POSSIBLY_WRITTEN = "possibly written before a kill or cut, and its receiver then reset"
REFUSAL_POSSIBLY_WRITTEN = "sent back by a reject that was possibly written, likewise"
EXCUSES = (NEVER_COMMITTED, SET_ASIDE, POSSIBLY_WRITTEN, REFUSAL_POSSIBLY_WRITTEN)


@dataclass
class Numbered:
    """The last time that the hub gave a number to a message, or to its refusal."""

    receiver: str
    seq_num: int
    is_refusal: bool
    stretch: Stretch
    times: tuple[datetime, datetime]
    """Of the Logon before it, and its own."""


@dataclass
class Trail:
    committed: bool = False
    failure: str | None = None
    numbered: Numbered | None = None


@dataclass
class Audit:
    excused: Counter = field(default_factory=Counter)
    faults: list[str] = field(default_factory=list)


async def audit(book, settings, cramped):
    """`cramped` is the party whose outbox is small enough to fill."""
    found = Audit(faults=list(_out_of_order(book)))
    missing = {each.id: each for each in book.messages.values() if not (each.arrived or each.refused)}
    trails = await _trails(book, settings, missing)
    for message in missing.values():
        verdict = _verdict(book, message, trails[message.id], cramped)
        if verdict in EXCUSES and not book.in_step_only:
            found.excused[verdict] += 1
        else:
            place = f"number {message.seq_num} of {message.sender}'s period {message.period.index}"
            found.faults.append(f"{message.id}, {place}, is missing: {verdict}")
    return found


def _out_of_order(book):
    latest = {}
    for message in book.messages.values():
        if message.arrived and message.kind != "reject":
            before = latest.get((message.sender, message.target))
            if before is not None and message.arrived < before.arrived:
                yield f"{message.id} overtook {before.id}"
            latest[message.sender, message.target] = message


async def _trails(book, settings, missing):
    trails, logons, latest = defaultdict(Trail), Counter(), {}
    async for entry in Engine.from_file(settings).journal.read(
        types=["A", "D", "8", "3", "j"], discarded=True
    ):
        message, header = entry.message, entry.message.header
        numbered = entry.direction == "out" and not entry.discarded
        receiver = "/".join(filter(None, (header.get(56), header.get(57))))
        if message.msg_type == "A":
            if numbered:
                connection = receiver, int(message[108])
                latest[receiver] = book.stretches[connection][logons[connection]], entry.time
                logons[connection] += 1
            continue
        message_id, is_refusal = _id_of(message)
        if message_id not in missing:
            continue
        trail = trails[message_id]
        trail.committed |= entry.direction == "in" and not entry.discarded
        trail.failure = trail.failure or entry.failure
        if numbered:
            stretch, logged_on = latest[receiver]
            trail.numbered = Numbered(receiver, message.seq_num, is_refusal, stretch, (logged_on, entry.time))
    return trails


def _id_of(message):
    """The id of the message that this is a leg of or sends back, and whether it sends it back."""
    if message.msg_type in ("D", "8"):
        return message.get(17) or message[11], False
    if of_the_venue := VENUE_REJECT.search(message.get(58) or ""):
        return of_the_venue[0], False
    return message.get(379), True


def _verdict(book, message, trail, cramped):
    """One of EXCUSES, or else what is wrong."""
    if trail.failure is not None:
        if message.target == cramped and "outbox" in trail.failure.lower():
            return SET_ASIDE
        return SET_ASIDE if "died 3 times" in trail.failure else f"it is kept as failed: {trail.failure}"
    if not trail.committed:
        if message.seq_num <= message.period.confirmed:
            return "the hub answered a later message, and does not have this one"
        return NEVER_COMMITTED if message.period.was_reset else "the hub never asked for it"
    if (numbered := trail.numbered) is None:
        return "the hub committed it, and numbered neither it nor a reject"
    what = "its reject" if numbered.is_refusal else "it"
    what += f" had number {numbered.seq_num} to {numbered.receiver}"
    period = numbered.stretch.period
    if numbered.receiver != (message.sender if numbered.is_refusal else message.target):
        return f"{what}, who is the wrong party"
    if len({bisect(book.deaths, time) for time in numbered.times}) > 1:
        return f"{what}, who had not logged on since a kill"
    if numbered.stretch.ended_by not in ("kill", "cut"):
        return f"{what}, on a connection that neither a kill nor a cut ended"
    if numbered.seq_num in period.meanings or not period.was_reset:
        return f"{what}, who asked for that number"
    return REFUSAL_POSSIBLY_WRITTEN if numbered.is_refusal else POSSIBLY_WRITTEN
