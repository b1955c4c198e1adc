"""Faults to plant in the hub, each with the finding that must catch it."""

from fixengine.hub import routes
from fixengine.hub.directory import Directory, Party
from fixengine.hub.forwarding import Forwarder
from fixengine.hub.returns import Returns
from fixengine.protocol import Ledger, outbox
from fixengine.protocol.turns import Turns
from fixengine.session.outlet import Outlet
from fixengine.session.references import References, Referent
from fixengine.session.relay import Relay
from fixengine.settings.session import ids_of
from tests.simulation.planted import Fault, nothing


async def never(*_, **__):
    return False


def return_and_replay(self, seq_num, post, cause):
    self.outbox.expire(post, cause)


def newest_first(self, sender, queue, *, last):
    return queue.first - 1 if queue.length else queue.stop


def wait_first(for_what, forward=Forwarder.forward):
    """A hub whose origins wait until `for_what` holds of every session's outlet."""

    async def waiting(self, source, *message):
        for endpoint in list(self._routes._directory.by_name.values()):
            if endpoint is not source and endpoint.pipeline is not None:
                outlet = endpoint.pipeline.relay._outlet
                await outlet.room.until(lambda outlet=outlet: outlet.line is None or for_what(outlet.line))
        return await forward(self, source, *message)

    return waiting


async def forward_at_once(self, source, received, passed_on=None, forward=Forwarder.forward):
    await forward(self, source, received)


def believe_the_header(header, source):
    return {116: None, 144: None}


def choose_any_desk(self, source, party, choose=Directory.choose):
    return choose(self, source, party) or choose(self, source, Party(party.firm, None, None))


def let_the_client_name_the_target(header, original, *others, readdress=routes.readdress):
    return readdress(header, original, *others) | ({57: original[57]} if original.get(57) else {})


async def tell_the_first_desk(self, identity, *, recall, origin=Directory.origin):
    firm = ids_of(identity)["target_comp_id"]
    desks = (each for each in self.by_name.values() if recall and each.settings.target_comp_id == firm)
    return next(desks, None) or await origin(self, identity, recall=recall)


async def look_in_this_period(self, reject, seq_num):
    sent = await self._storage.first_sent(self._storage.period, seq_num)
    if sent is not None and sent.message.seq_num == seq_num:
        yield Referent(sent.message, True)


DELIVERY = {
    "expired messages not returned": Fault(Returns, "tell_of_expiry", never, "neither forwarded"),
    "reports not carried": Fault(outbox, "outlasts_period", nothing, r"refused fill\d+ without grounds"),
    "orders carried": Fault(outbox, "outlasts_period", lambda _: True, "outlast its period"),
    "orders kept at a drop": Fault(Relay, "line_down", nothing, "for the next connection"),
    "returned and replayed": Fault(Ledger, "withdraw", return_and_replay, "both forwarded and refused"),
    "newest first": Fault(Turns, "place_for", newest_first, "overtake"),
    "forwarded before its middleware ends": Fault(
        Forwarder, "forward", forward_at_once, "aside without grounds"
    ),
    "size not checked": Fault(Outlet, "fits", lambda *_: True, "too large for"),
}
ISOLATION = {
    "waits for a full buffer": Fault(
        Forwarder, "forward", wait_first(lambda line: not line.connection.congested), "stuck, held up"
    ),
    "waits for a rate limit": Fault(
        Forwarder,
        "forward",
        wait_first(lambda line: line.connection.pacer is None or line.connection.pacer.room > 0),
        "rate-limited, held up",
    ),
    "waits for a replay": Fault(
        Forwarder, "forward", wait_first(lambda line: not line.writer.replays), "replaying, held up"
    ),
}
IDENTITY = {
    "header believed": Fault(routes, "vouch_for", believe_the_header, "passed .* off as"),
    "route kept for another desk": Fault(
        routes, "_TAGS", (49, 128), "which is for|passed .* off as|addressed"
    ),
    "any desk will do": Fault(Directory, "choose", choose_any_desk, "which is for"),
    "target overridden": Fault(routes, "readdress", let_the_client_name_the_target, "addressed .* as"),
}
REJECTS = {
    "numbers outlast a reset": Fault(Relay, "numbering", "0", "not its number in this period"),
    "reject to another desk": Fault(Directory, "origin", tell_the_first_desk, "which came from"),
    "late reject read in the new period": Fault(
        References, "find", look_in_this_period, "never found the origin|which came from|named"
    ),
}
FAULTS = DELIVERY | ISOLATION | IDENTITY | REJECTS
