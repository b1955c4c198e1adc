"""What a seed decides before a run begins: the firms, their habits, and the hub's settings for them."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

from fixengine import Settings
from tests.simulation.node import EPOCH_NS
from tests.simulation.plan import MAX_LATENCY

HUB = "HUB"
SIZE_LIMIT = 900
"""Of a firm that limits its messages. Every reject fits."""
RATE_LIMIT = 5
SMALL_OUTBOX = 1200
RESET_AT = 4
"""The second of a run at which a daily reset falls due."""

_ADDRESS = "127.0.0.1:1"
_ID_KEYS = ("target_comp_id", "target_sub_id", "target_location_id")
_DESKS = (
    (("A", ""), ("B", "")),
    (("A", ""), ("B", "")),
    (("", "LDN"), ("", "NYC")),
    (("A", "LDN"), ("A", "NYC")),
    (("A", "LDN"), ("B", "NYC")),
)
_TIMEOUTS = {
    "logon_timeout": 3,
    "logout_timeout": 2,
    "handler_timeout": 1,
    "write_timeout": 4,
    "reconnect_interval": 0.05,
    "reconnect_max_interval": 0.2,
    "max_latency": MAX_LATENCY,
}


@dataclass(eq=False)
class Member:
    """A firm or one of its desks, with one session at the hub."""

    ids: tuple[str, str, str]
    """Its CompID, SubID and LocationID. One that is empty is not fixed by its session."""
    table: str
    """The name of its session or template in the settings."""
    by_template: bool
    session: dict
    window: int
    """How many frames it may leave unread before the hub's socket is full."""
    announces_size: bool
    withdraws: float
    """The chance that it gap-fills over one of its messages, when asked for it again."""
    reaches: list["Member"] = field(default_factory=list, repr=False)

    def __post_init__(self):
        self.name = name_of_ids(self.ids)

    @property
    def size_limit(self):
        return SIZE_LIMIT if self.announces_size else self.session.get("max_message_size")

    @property
    def holds_reports(self):
        return self.session["queue_offline"]

    @property
    def holds_orders(self):
        return self.session["queue_offline"] and not self.session["reset_on_logon"]

    @property
    def stores_messages(self):
        return self.session["store_messages"]

    @property
    def has_small_outbox(self):
        return "max_outbox_size" in self.session

    def answers_to(self, address):
        """Whether a message with these DeliverTo ids may be for it."""
        return all(
            ours == named or not (ours and named) for ours, named in zip(self.ids, address, strict=True)
        )


def name_of_ids(ids):
    return "/".join(filter(None, ids))


class Plan:
    def __init__(self, random):
        self._random, choice = random, random.choice
        self.version = choice(("FIX.4.2", "FIX.4.4", "FIX.4.4", "FIX.5.0SP2"))
        self.heartbeat = choice((2, 30, 30))
        self.crashes = random.random() < 0.7
        self.small_pages, self.tiny_slices = random.random() < 0.5, random.random() < 0.4
        self.slowness = choice((0, 0, 0.5, 1))
        """This and the next two are chances: that a call of the disk or a hook takes time, or withholds."""
        self.dawdling = choice((None, 0, 0.2, 0.7))
        self.withholding = choice((None, None, 0, 0.4))
        self.members = self._cast()
        self.settings = self._settings()
        self.has_middleware = self.dawdling is not None and random.random() < 0.4

    def _cast(self):
        choice = self._random.choice
        venue = self._member(("VENUE", choice(("", "", "MAIN")), ""), "venue", by_template=False)
        if self._random.random() < 0.4:
            venue.session["connect"] = _ADDRESS
        client = self._member(("ALPHA", "", ""), "alpha", by_template=self._random.random() < 0.3)
        desks = [
            self._member(("FUND", *ids), "desks" if by_template else f"desk{number}", by_template=by_template)
            for number, ids, by_template in zip(
                (1, 2), choice(_DESKS), choice(((False, False), (True, True), (False, True))), strict=True
            )
        ]
        if desks[0].by_template:
            desks[1].session = desks[0].session
        venue.reaches, client.reaches = [client, *desks], [venue]
        for desk in desks:
            desk.reaches = [venue, client]
        return [venue, client, *desks]

    def _member(self, ids, table, *, by_template):
        choice, chance = self._random.choice, self._random.random
        window, buffer_size = choice(((1, 200), (3, 200), (2, 2**20), (10_000, 2**20)))
        session = {
            "queue_offline": chance() < 0.75,
            "reset_on_logon": chance() < 0.25,
            "reset_on_disconnect": chance() < 0.08,
            "store_messages": chance() < 0.9,
            "check_comp_id": chance() < 0.6,
            "max_write_buffer_size": buffer_size,
        }
        reset_at = datetime.fromtimestamp(EPOCH_NS // 10**9 + RESET_AT, UTC)
        sometimes = {
            "rate_limit": RATE_LIMIT,
            "max_outbox_size": SMALL_OUTBOX,
            "max_message_size": SIZE_LIMIT,
            "reset_at": f"{reset_at:%H:%M:%S}",
        }
        session |= {key: value for key, value in sometimes.items() if chance() < 0.15}
        return Member(ids, table, by_template, session, window, chance() < 0.2, choice((0, 0, 0, 0.3, 1)))

    def _settings(self):
        sessions, templates = {}, {}
        for member in self.members:
            ids = {key: value for key, value in zip(_ID_KEYS, member.ids, strict=True) if value}
            if member.by_template:
                ids = dict.fromkeys(ids, "*") | {"target_comp_id": f"{member.ids[0][:3]}*"}
            routes = {"routes_to": list(dict.fromkeys(other.table for other in member.reaches))}
            (templates if member.by_template else sessions)[member.table] = member.session | ids | routes
        defaults = {
            "sender_comp_id": HUB,
            "version": self.version,
            "listen": _ADDRESS,
            "heartbeat": self.heartbeat,
            **_TIMEOUTS,
        }
        # The url is never opened: the engine is given the machine's store.
        return Settings(
            store="memory:", stop_timeout=3, defaults=defaults, sessions=sessions, templates=templates
        )
