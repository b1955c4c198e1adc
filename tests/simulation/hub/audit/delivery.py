"""Each routed message is written once or its origin is told once, and neither without grounds."""

from collections import defaultdict
from itertools import combinations

from fixengine.protocol.deaths import MAX_DEATHS
from tests.simulation.hub.audit.books import refusal_of
from tests.simulation.hub.trader import VETOED
from tests.simulation.hub.wire import ORDER
from tests.simulation.plan import MAX_LATENCY

_HEADER_GROWTH = 160
"""More than OnBehalfOf ids, a hop and a replay's two fields can add to a message."""


class Delivery:
    def __init__(self, plan, books, counts, clock):
        self._plan, self._books, self._counts, self._clock = plan, books, counts, clock

    def check_set_aside(self, message, reason):
        arrival = self._books.taken_in.get(message.name)
        restarts = self._books.restarts - arrival.restarts if arrival else 0
        if "died" in reason:
            grounds = self._books.restarts >= MAX_DEATHS
        elif message.type == ORDER:
            grounds = message.withdrawn or (restarts and self._clock.now - arrival.time > MAX_LATENCY)
        else:
            grounds = any(member.has_small_outbox for member in message.destinations)
        if not grounds:
            yield f"set {message.name} aside without grounds: {reason}"

    def check_all(self):
        """At the end, when every firm is in step with the hub."""
        streams = defaultdict(list)
        for message in self._books.sent.values():
            yield from self._check_fate(message)
            if (leg := self._books.legs[message.name]).written and not message.is_reject:
                streams[message.origin, leg.written.member].append((message.name, leg))
                if message.type == ORDER:
                    yield from self._check_freshness(message.name, leg)
        for stream in streams.values():
            yield from _check_order(stream)

    def _check_fate(self, message):
        books, name = self._books, message.name
        leg, refusal = books.legs[name], books.legs[refusal_of(name)]
        fates = {
            "passed back" if message.is_reject else "forwarded": leg.written,
            "in doubt": not leg.written and self._is_in_doubt(name),
            "refused": refusal.written or self._is_in_doubt(refusal_of(name)),
            "set aside": name in books.set_aside,
        }
        fates = [fate for fate, met in fates.items() if met]
        self._counts.update(fates)
        if "set aside" in fates and message.origin.stores_messages and name not in books.failed:
            yield f"set {name} aside, and the journal does not keep it as failed"
        if len(fates) > 1:
            yield f"{name} was both {' and '.join(fates)}"
        elif fates == ["refused"]:
            if grounds := self._grounds_to_refuse(message):
                self._counts[f"refused: {grounds}"] += 1
            else:
                yield f"refused {name} without grounds: {refusal.frame and refusal.frame['58']}"
        elif fates == ["forwarded"] and self._is_vetoed(message):
            yield f"forwarded {name} against the word of before_route"
        elif not fates and not books.untraceable.isdisjoint((name, refusal_of(name))):
            self._counts["in doubt, and not stored"] += 1
        elif not fates and name in books.taken_in:
            if not message.is_reject:
                yield f"neither forwarded {name} nor told its origin"
            elif message.about is not None:
                yield f"the reject {name} never found the origin of {message.about.name}"
        elif not fates:
            self._counts["never taken in"] += 1
            if not (message.withdrawn or message.forgotten):
                yield f"never took {name} in, though its firm would have sent it again"

    def _is_in_doubt(self, name):
        """Even so it must come with a replay, unless a reset or `before_resend` has ruled that out."""
        if (place := self._books.legs[name].in_doubt) is None:
            return False
        return name in self._books.withheld or place.period < self._books.accounts[place.member.name].period

    def _is_vetoed(self, message):
        return self._plan.dawdling is not None and message.fields.get("55") == VETOED

    def _grounds_to_refuse(self, message):
        if message.is_reject:
            return None
        if not message.destinations:
            return "no route"
        if message.fields.get("115") or self._is_vetoed(message):
            return "not allowed"
        if message.name in self._books.withheld:
            return "withheld"
        return next(filter(None, (self._trouble_at(each, message) for each in message.destinations)), None)

    def _trouble_at(self, member, message):
        account, since, perishable = self._books.accounts[member.name], message.serial, message.type == ORDER
        if member.size_limit and message.size + _HEADER_GROWTH > member.size_limit:
            return "too large"
        if account.last_logon > since and not (member.holds_orders if perishable else member.holds_reports):
            return "off line"
        if member.by_template and account.last_logon > since:
            partly_named = any(
                own and not named for own, named in zip(member.ids, message.address, strict=True)
            )
            if partly_named or account.created > since or self._books.last_stop > since:
                return "no session"
        if perishable and account.last_reset > since:
            return "period ended"
        if perishable and account.last_broken_reset > since:
            return "died while the period was ending"
        return "outbox full" if perishable and member.has_small_outbox else None

    def _check_freshness(self, name, leg):
        member, period, _ = leg.written
        if leg.stored is None:
            return
        # One that is routed while a reset is under way belongs to the new period.
        if period > (leg.numbered[0].period if leg.numbered else period) or period > leg.stored_in + 1:
            yield f"let {name} outlast its period"
        if not member.holds_orders and leg.stored < leg.wire.opened and not leg.in_doubt:
            yield f"kept {name} for the next connection of {member.name}"


def _check_order(stream):
    for (name, earlier), (later_name, later) in combinations(stream, 2):
        # One that was carried over a reset had its number first, and left a gap ahead of the later one.
        places = (place for place in earlier.numbered if place.period == later.written.period)
        if next(places, earlier.written)[1:] > later.written[1:]:
            yield f"let {later_name} overtake {name}"
