"""Hears all that happens, and asks each check. It collects findings: the engine would catch one raised."""

from collections import Counter
from functools import partial
from itertools import count
from zlib import crc32

from tests.simulation.hub.audit import identity, rejects
from tests.simulation.hub.audit.books import Books, Place, Wire, name_of
from tests.simulation.hub.audit.delivery import Delivery
from tests.simulation.hub.wire import BUSINESS_REJECT, REJECT, Frame


class Audit:
    def __init__(self, plan, clock, trace):
        self.findings = []
        self.counts = Counter()
        self.digest = 0
        """Of every byte that the hub wrote."""
        self.books = Books(plan.members, clock)
        self._delivery = Delivery(plan, self.books, self.counts, clock)
        self._trace = trace
        self._serial = count(1)
        self._stopping = False

    def require(self, condition, finding):
        if not condition:
            self.findings.append(finding)

    def note(self, *what):
        if self._trace:
            self._trace(*what)

    def new_name(self, kind):
        return f"{kind}{next(self._serial)}"

    def new_tap(self, member, on_logon):
        return partial(self._written, Wire(member, self.books.tick()), on_logon)

    def sent(self, message):
        self.note(message.origin.name, "sends", message)
        message.serial = self.books.tick()
        self.books.sent[message.name] = message

    def commit_began(self):
        """Only what lands counts here."""

    def committed(self, batches):
        for batch in batches:
            if (account := self.books.account_of(batch.identity)) is None:
                self.findings.append(f"made a session for {batch.identity}, which never logged on")
                continue
            self.note("hub commits for", account.member.name, batch)
            self.books.committed(account, batch)
            self.counts["resets"] += batch.starts_period is not None

    def withheld(self, name):
        self.note("hub withholds", name)
        self.books.withheld.add(name)

    def set_aside(self, firm, frame, reason):
        self.note("hub sets aside", name := name_of(frame), reason)
        self.books.set_aside[name] = reason
        if (message := self.books.sent.get(name)) is None or message.origin.name != firm:
            self.findings.append(f"set {name} aside on {firm}, which never sent it")
        else:
            self.findings += self._delivery.check_set_aside(message, reason)

    def stopping(self):
        self.note("hub is told to stop")
        self._stopping = True

    def process_ended(self, *, cleanly):
        self.note("hub stops" if cleanly else "hub dies")
        self.counts["stops" if cleanly else "crashes"] += 1
        self.books.restarts += 1
        if self._stopping:
            self._stopping, self.books.last_stop = False, self.books.tick()
        if not cleanly:
            self.books.crashed()

    def finish(self):
        self.findings += self._delivery.check_all()

    def _written(self, wire, on_logon, data):
        self.note("hub writes to", wire.member.name, data)
        self.digest = crc32(data, self.digest)
        frame, account = Frame(data), self.books.accounts[wire.member.name]
        self.findings += identity.check_session(wire.member, frame)
        if frame.type == "A":
            self.counts["resets in a session"] += wire.period is not None
            if wire.period is None:
                account.last_logon, account.called = self.books.tick(), "connect" in wire.member.session
            wire.period = account.period
            on_logon(wire.period)
        elif frame.type == REJECT:
            self.findings.append(f"sent {wire.member.name} a session Reject: {frame['58']}")
        elif name := name_of(frame):
            self._leg_written(name, wire, frame)
        if wire.period is not None:
            account.last_written = max(account.last_written, (wire.period, frame.seq_num))

    def _leg_written(self, name, wire, frame):
        leg, place = self.books.legs[name], Place(wire.member, wire.period, frame.seq_num)
        self.counts["replayed"] += frame.poss_dup
        if leg.written is not None:
            self.require(leg.written == place and frame.poss_dup, f"wrote {name} twice")
        else:
            leg.written, leg.frame, leg.wire = place, frame, wire
        if limit := wire.member.size_limit:
            self.require(len(frame.data) <= limit, f"wrote {name}, too large for {wire.member.name}")
        if (message := self.books.sent.get(name.removeprefix("no:"))) is None:
            self.findings.append(f"wrote {name}, which names no message")
        elif frame.type == BUSINESS_REJECT:
            self.findings += rejects.check(message, place, frame, self.counts)
        else:
            self.findings += identity.check_routed(message, wire.member, frame, self.counts)
