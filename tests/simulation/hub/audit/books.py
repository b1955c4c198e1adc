"""The facts of a run: what the firms sent, and what the hub committed and wrote. It judges nothing."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from fixengine.store.values import Kind, Marks, Queue
from tests.simulation.hub.plan import Member, name_of_ids
from tests.simulation.hub.wire import BUSINESS_REJECT, ORDER, REJECT, REPORT, Frame

_FAR_SIDE = re.compile(r"far\d+")


def name_of(frame):
    """A message's own name, "no:NAME" for the hub's refusal of one, and nothing for a session message."""
    if frame.type not in (REJECT, BUSINESS_REJECT):
        return frame["11"] if frame.type in (ORDER, REPORT) else ""
    return match[0] if (match := _FAR_SIDE.match(frame["58"])) else refusal_of(frame["379"])


def refusal_of(name):
    return f"no:{name}"


@dataclass
class Account:
    """One session, as the store has it. Times are serial numbers of events."""

    member: Member
    period: int = 0
    next_in: int = 1
    next_out: int = 1
    marks: Marks = field(default_factory=Marks)
    unhandled: int = 0
    created: int | None = None
    last_reset: int = 0
    resetting: bool = False
    """The hub has begun a reset with its TestRequest, and has sent no Logon since."""
    last_broken_reset: int = 0
    """When the hub died in a reset, which may have sent orders back already."""
    last_logon: int = 0
    called: bool = False
    """The hub has called, and no commit shows yet that the firm's Logon has come."""
    last_written: tuple[int, int] = (0, 0)
    """The highest period and MsgSeqNum that reached a socket."""
    queued: dict = field(default_factory=dict)
    """The names in its outbox and its notices, by place."""


@dataclass
class Wire:
    member: Member
    opened: int
    period: int | None = None


class Place(NamedTuple):
    member: Member
    period: int
    seq_num: int


class Arrival(NamedTuple):
    time: float
    restarts: int
    """How many processes had ended before it."""


@dataclass
class Leg:
    """A message of the hub's: one that it forwards, or a reject."""

    stored: int | None = None
    """When it was first in a commit."""
    stored_in: int = 0
    """In which period of its destination."""
    numbered: list[Place] = field(default_factory=list)
    in_doubt: Place | None = None
    """Where it stood at a crash, after which nobody can know whether it was written."""
    written: Place | None = None
    frame: Frame | None = None
    wire: Wire | None = None


class Books:
    def __init__(self, members, clock):
        self.accounts = {member.name: Account(member) for member in members}
        self.sent, self.taken_in = {}, {}
        self.legs = defaultdict(Leg)
        self.withheld, self.failed = set(), set()
        self.untraceable = set()
        """Without `store_messages`: what may have had one of the numbers that a crash left unwritten."""
        self.set_aside = {}
        """By name, the reason that the event gave."""
        self.restarts = self.last_stop = 0
        self.tick = count(1).__next__
        self._clock = clock
        self._positions = {}

    def account_of(self, identity):
        return self.accounts.get(name_of_ids(identity.partition("->")[2].split("/")))

    def committed(self, account, batch):
        now = self.tick()
        account.created = account.created or now
        if batch.starts_period:
            account.period, account.last_reset = account.period + 1, now
        if account.called and (batch.arrivals or batch.next_in > account.next_in):
            account.called, account.last_logon = False, now
        account.next_in, account.next_out = batch.next_in, batch.next_out
        account.marks, account.unhandled = batch.marks, batch.unhandled
        for first, _, kind, _, frames in batch.arrivals:
            for position, data in enumerate(frames if kind == Kind.RECEIVED else (), first):
                if name := name_of(Frame(data)):
                    self._positions[position] = name
                    self.taken_in.setdefault(name, Arrival(self._clock.now, self.restarts))
        if not account.member.stores_messages:
            self._take_in_by_number(account)
        for frame in map(Frame, batch.messages):
            if frame.type == "A":
                account.resetting = False
            elif frame.type == "1" and frame["112"].startswith("RESET-"):
                account.resetting = True
            if name := name_of(frame):
                leg = self._stored(name, account, now)
                leg.numbered.append(Place(account.member, account.period, frame.seq_num))
        if changes := batch.changes:
            self.failed.update(self._positions.get(at) for at, reason in changes.failed.items() if reason)
            for place, item in changes.queued.items():
                account.queued[place] = name = item and name_of(Frame(item.frame))
                if item and place[0] == Queue.OUTBOX:
                    self._stored(name, account, now)

    def crashed(self):
        for leg in self.legs.values():
            if leg.numbered and leg.written is None:
                member, period, seq_num = place = leg.numbered[-1]
                account = self.accounts[member.name]
                known = any(seq_num in each for each in (*account.marks.unsent, *account.marks.withdrawn))
                if period == account.period and not known:
                    leg.in_doubt = place
        for account in self.accounts.values():
            if account.resetting:
                account.resetting, account.last_broken_reset = False, self.tick()
            unwritten = account.next_out > 1 and account.last_written < (account.period, account.next_out - 1)
            if unwritten and not account.member.stores_messages:
                self.untraceable |= {*self._bound_for(account.member)} - {*account.queued.values()}

    def _bound_for(self, member):
        for name in self.taken_in:
            if member in self.sent[name].destinations:
                yield name
            elif member is self.sent[name].origin:
                yield refusal_of(name)

    def _take_in_by_number(self, account):
        for name, message in self.sent.items():
            # A gap fill moves the number past a message that never came, and so may a reset.
            if message.origin is account.member and not (message.withdrawn or message.forgotten):
                period, seq_num = message.place
                if period == account.period and seq_num < account.next_in:
                    self.taken_in.setdefault(name, Arrival(self._clock.now, self.restarts))

    def _stored(self, name, account, now):
        if (leg := self.legs[name]).stored is None:
            leg.stored, leg.stored_in = now, account.period
        return leg
