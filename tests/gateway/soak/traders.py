"""The clients and the venue. They judge each message as it arrives; the audit judges those that do not."""

import heapq
import itertools
import re
import time

from tests.gateway.soak.party import Party
from tests.gateway.soak.records import Sent

VENUE = "VENUE"
VENUE_REJECT = re.compile(r"REJECT-OF-(\S+)")
"""A venue's reject has its id in its Text, which the hub passes on."""
_WINDOW = 60
_ORDER = b"128=VENUE\x0111=%b\x0155=ZED\x0154=1\x0160=20270104-09:00:00\x0138=100\x0140=1\x01"
_FILL = b"37=O1\x0111=%b\x0117=%b\x01150=F\x0139=1\x0155=ZED\x0154=1\x01151=50\x0114=50\x016=9\x01"


class Trader(Party):
    def _arrived(self, message_id, fields):
        """Returns the message, if it is one that we may act on."""
        message = self.book.messages.get(message_id)
        if message is None or message.target != self.name:
            self.fault(f"got {message_id}, which is not for it: {fields}")
            return None
        if message.arrived:
            self.fault(f"got {message_id} twice as new, first in period and as number {message.arrived}")
            return None
        if message.refused:
            self.fault(f"got {message_id}, which the hub has sent back")
        origin = b"/".join(fields[tag] for tag in (b"115", b"116") if tag in fields).decode()
        if message.kind != "reject" and origin != message.sender:
            self.fault(f"got {message_id} on behalf of {origin!r}")
        message.arrived = self.period.index, int(fields[b"34"])
        self.book.counts["arrived"] += 1
        return message


class Client(Trader):
    def __init__(self, *args):
        super().__init__(*args)
        self.unanswered = {}
        """When each order was sent."""
        self._numbers = itertools.count(1)

    def order(self):
        order = Sent(f"{self.name}-{next(self._numbers)}", "order", self.name, VENUE)
        self.unanswered[order.id] = time.monotonic()
        self.send(order, b"D", _ORDER % order.id.encode())
        return order

    def _talk(self):
        if self.book.settling:
            return
        # Orders that a reset has lost must not close the window.
        recently = time.monotonic() - 1
        self.unanswered = {order: sent for order, sent in self.unanswered.items() if sent > recently}
        for _ in range(min(self.chance.randrange(20), _WINDOW - len(self.unanswered))):
            self.order()

    def _take(self, fields):
        if fields[b"35"] == b"j":
            if order := self._take_reject(fields):
                self.unanswered.pop(order.id, None)
        elif self._arrived(fields.get(b"17", b"").decode(), fields):
            self.unanswered.pop(fields[b"11"].decode(), None)

    def _take_reject(self, fields):
        """Returns the order that it is about."""
        ours = self.book.messages.get(fields.get(b"379", b"").decode())
        if ours is None or ours.sender != self.name:
            self.fault(f"got a reject of something that it never sent: {fields}")
            return None
        if b"45" in fields:
            self.book.counts["with RefSeqNum"] += 1
            if (named := self.period.sent.get(int(fields[b"45"]))) is not ours:
                self.fault(f"the RefSeqNum in the reject of {ours.id} names {named and named.id}: {fields}")
        if passed_on := VENUE_REJECT.search(fields.get(b"58", b"").decode()):
            if passed_on[1] != ours.id:
                self.fault(f"the venue's reject of {passed_on[1]} came as one of {ours.id}")
            self._arrived(passed_on[0], fields)
            return ours
        if ours.arrived or ours.refused:
            self.fault(f"the hub sent back {ours.id}, which had {'arrived' if ours.arrived else 'come back'}")
        ours.refused = True
        self.book.counts["refused"] += 1
        return ours


class ResettingClient(Client):
    always_resets = True


class SlowClient(Client):
    read_size, read_pause = 2**13, 0.005


class AbsentClient(Client):
    stays, away = 0.2, 1.0


class Venue(Trader):
    """It rejects one order in ten. The others get a fill at once, and some get another later."""

    stays, away = 1.0, 0.1

    def __init__(self, *args, long_fills_for):
        super().__init__(*args)
        self._long_fills_for = long_fills_for
        self._fills = []
        """A heap, by when they are due."""

    def _take(self, fields):
        if fields[b"35"] == b"j":
            self.fault(f"the hub sent back a report, which it should hold: {fields}")
        elif order := self._arrived(fields.get(b"11", b"").decode(), fields):
            luck, now = 1 if self.book.settling else self.chance.random(), time.monotonic()
            # A reject cannot wait, since its RefSeqNum is good only in this period.
            if luck < 0.1 and self.may_send:
                self._reject(order, fields[b"34"])
                return
            heapq.heappush(self._fills, (now, f"FILL-1-OF-{order.id}", order))
            if luck < 0.5:
                heapq.heappush(self._fills, (now + luck, f"FILL-2-OF-{order.id}", order))
            if self.may_send:
                self._talk()

    def _talk(self):
        while self._fills and (self.book.settling or self._fills[0][0] <= time.monotonic()):
            _, fill_id, order = heapq.heappop(self._fills)
            address = zip((b"128", b"129"), order.sender.encode().split(b"/"), strict=False)
            body = b"".join(b"%b=%b\x01" % field for field in address)
            body += _FILL % (order.id.encode(), fill_id.encode())
            if order.sender == self._long_fills_for:
                body += b"58=%b\x01" % (b"x" * 4000)
            self.send(Sent(fill_id, "fill", VENUE, order.sender), b"8", body)

    def _reject(self, order, seq_num):
        reject = Sent(f"REJECT-OF-{order.id}", "reject", VENUE, order.sender)
        msg_type, reason = self.chance.choice([(b"3", b"373=5"), (b"j", b"380=2")])
        self.send(
            reject, msg_type, b"45=%b\x01372=D\x01%b\x0158=%b\x01" % (seq_num, reason, reject.id.encode())
        )
