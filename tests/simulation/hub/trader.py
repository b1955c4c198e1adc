"""What a firm says: orders and reports, honest or forged, and rejects of what it has received."""

from dataclasses import dataclass

from tests.simulation.hub.firm import Firm
from tests.simulation.hub.plan import SIZE_LIMIT, Member
from tests.simulation.hub.wire import (
    BUSINESS_REJECT,
    DELIVER_TO,
    ON_BEHALF_OF,
    ORDER,
    REJECT,
    REPORT,
    SENDER,
    with_tags,
)

VETOED = "HALTED"
"""The Symbol that the hub's risk check refuses."""
_ORDER = {"21": "1", "55": "ZED", "54": "1", "60": "20270104-09:00:00", "38": "1", "40": "1"}
_REPORT = {"37": "O", "150": "0", "39": "0", "55": "ZED", "54": "1", "151": 1, "14": 0, "6": 0}


@dataclass(eq=False)
class Sent:
    """The truth about a firm's message."""

    origin: Member
    type: str
    fields: dict
    destinations: list[Member]
    """Where it may rightly arrive."""
    name: str = ""
    """Its ClOrdID, or the Text of a reject."""
    about: "Sent | None" = None
    """For a reject: the routed message that it refuses."""
    place: tuple[int, int] = (0, 0)
    """The period and MsgSeqNum with which it was sent."""
    size: int = 0
    serial: int = 0
    withdrawn: bool | None = None
    """Whether its firm gap-fills over it. None until that is asked."""
    forgotten: bool = False
    """Its firm has reset its numbers since, and cannot send it again."""

    @property
    def is_reject(self):
        return self.type in (REJECT, BUSINESS_REJECT)

    @property
    def claimed_ids(self):
        return tuple(self.fields.get(tag, own) for tag, own in zip(SENDER, self.origin.ids, strict=True))

    @property
    def address(self):
        return tuple(self.fields.get(tag, "") for tag in DELIVER_TO)


class Trader:
    def __init__(self, member, plan, clock, random, audit):
        self.member = member
        self.firm = Firm(member, plan, clock, random, self._received)
        self._plan, self._random, self._audit = plan, random, audit
        self._rejectable = []

    def trade(self):
        """One message, most often a sound one."""
        random, member = self._random, self.member
        chance, others = random.random, [each for each in self._plan.members if each is not member]
        address = random.choice(others if chance() < 0.05 else member.reaches).ids
        if chance() < 0.15:
            address = (address[0], *(random.choice((own, own, "", "X")) for own in address[1:]))
        extra = {}
        if chance() < 0.04:
            extra["55"] = VETOED
        if chance() < 0.12 and "max_message_size" not in member.session:
            extra["58"] = "x" * random.randint(SIZE_LIMIT - 400, SIZE_LIMIT - 100)
        self.send(address, forged=self._forgery(random.choice(others)) if chance() < 0.2 else {}, extra=extra)

    def send(self, address, *, forged=(), extra=()):
        if not self.firm.may_send:
            return None
        reports = self._random.random() < (0.8 if self.member.table == "venue" else 0.25)
        body = (_REPORT if reports else _ORDER) | dict(extra)
        if reports and self._plan.version == "FIX.4.2":
            body["20"] = "0"
        name = self._audit.new_name("fill" if reports else "order")
        fields = dict(forged) | with_tags(DELIVER_TO, address) | {"11": name} | body
        if reports:
            fields["17"] = name
        return self._send(Sent(self.member, REPORT if reports else ORDER, fields, self._at(address), name))

    def reject(self):
        """One of the latest messages, which may have come long ago."""
        if not (self._rejectable and self.firm.may_send):
            return
        random = self._random
        period, frame = self._rejectable.pop(-random.randint(1, min(len(self._rejectable), 4)))
        about = self._audit.books.sent.get(frame["11"])
        name, way_back = self._audit.new_name("far"), frame.ids(ON_BEHALF_OF)
        body = {"372": frame.type, "380": "0", "379": frame["11"], "58": name}
        if period != self.firm.period or not self.member.stores_messages:
            # The hub cannot look its number up, so it is addressed like any other message.
            if about is not None and (destinations := self._at(way_back)):
                fields = with_tags(DELIVER_TO, way_back) | body
                self._send(Sent(self.member, BUSINESS_REJECT, fields, destinations, name, about))
            return
        header = with_tags(DELIVER_TO, way_back) if about and random.random() < 0.4 else {}
        if (msg_type := random.choice((REJECT, BUSINESS_REJECT))) == REJECT:
            body = {"373": "5", "58": name}
        elif random.random() < 0.5:
            del body["379"]
        fields = header | {"45": frame.seq_num} | body
        self._send(Sent(self.member, msg_type, fields, [about.origin] if about else [], name, about))

    def _received(self, frame):
        # Rejects of the hub's own messages have no origin to go back to.
        if frame.type in (ORDER, REPORT) or (frame.type in ("0", "j") and self._random.random() < 0.15):
            self._rejectable.append((self.firm.period, frame))

    def _forgery(self, victim):
        forgeries = [{"50": victim.ids[1] or "X"}, {"142": victim.ids[2] or "X"}, {"57": "X", "143": "X"}]
        forgeries += [{"50": "", "142": ""}, {"116": "X", "144": "X"}, with_tags(ON_BEHALF_OF, victim.ids)]
        if not self.member.session["check_comp_id"]:
            forgeries += [with_tags(SENDER, victim.ids)] * 3
        return self._random.choice(forgeries)

    def _at(self, address):
        return [member for member in self.member.reaches if member.answers_to(address)]

    def _send(self, message):
        self.firm.send(message)
        self._audit.sent(message)
        return message
