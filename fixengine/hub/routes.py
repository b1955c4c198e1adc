"""Where a message goes and how its header changes, worked out once for all that are addressed alike."""

from dataclasses import dataclass

from fixengine.codec import Message, amended, header_values
from fixengine.codec.headers import HeaderChanges
from fixengine.dictionary.versions import FIX_LATEST, SP2
from fixengine.hub import refusals
from fixengine.hub.directory import Directory, Party
from fixengine.hub.legs import ADDRESS_TAGS, fixed_ids, readdress, vouch_for
from fixengine.hub.screening import screened_above
from fixengine.session.endpoint import Endpoint

_TAGS = (*ADDRESS_TAGS, 627)
_MAX_ROUTES = 32_768
_MAX_ADDRESS_SIZE = 256
"""A peer chooses the ids, and must not be able to fill the memory with them."""


@dataclass(frozen=True, slots=True, eq=False)
class Route:
    destination: Endpoint
    party: Party
    has_rivals: bool
    """Other sessions lead to the party too, so the choice depends on which are logged on."""
    vouched: HeaderChanges
    """The header changes that give a message its session's ids. `before_route` sees the result."""
    changes: HeaderChanges
    """The further header changes that address it to the destination."""
    hop_comp_id: str | None
    """None before FIX 4.3, which has no hops."""
    is_direct: bool
    """From the first firm straight to the last, in a version that it takes. No loop or limit can stop it."""
    becomes_latest: bool
    """It has the extension packs, which a peer that speaks FIX Latest would not expect under ApplVerID 9."""
    screened_above: int
    """The frame size in bytes above which `screen` must look at a message."""
    tags: tuple[int, ...]
    """The header fields on which all this depends."""


class Routes:
    def __init__(self, directory: Directory) -> None:
        self._directory = directory
        self._known: dict[object, Route] = {}

    def forget(self) -> None:
        """A session has come or gone."""
        self._known.clear()

    def known(self, source: Endpoint, message: Message) -> Route | None:
        route = self._known.get((source, message.version, header_values(message, _TAGS)))
        if route is not None and route.has_rivals:
            return route if self._directory.choose(source, route.party) is route.destination else None
        return route

    async def find(self, source: Endpoint, message: Message) -> Route:
        """For a message as it was received. Raises NotForwarded."""
        if message.header.get(115) and not source.settings.trusted_hub:
            raise refusals.untrusted()
        vouched = vouch_for(message.header, source)
        route = await self._plan(source, message, vouched, amended(message, vouched))
        address = header_values(message, _TAGS)
        if sum(len(text or "") for text in address) <= _MAX_ADDRESS_SIZE:
            if len(self._known) == _MAX_ROUTES:
                self.forget()
            self._known[source, message.version, address] = route
        return route

    async def find_again(self, source: Endpoint, original: Message, leg: Message) -> Route:
        """For a message that the application has seen, and may have readdressed. It is not remembered."""
        return await self._plan(source, original, {}, leg)

    async def _plan(self, source: Endpoint, original: Message, vouched: HeaderChanges, leg: Message) -> Route:
        header, directory = leg.header, self._directory
        party = Party(header[128], header.get(129), header.get(145))
        destination = await directory.destination(source, party, is_reject=leg.msg_type == "j")
        # Either peer may quote a routed message in a reject, whose text is logged on its own session.
        destination.log.also_mask(source.log)
        source.log.also_mask(destination.log)
        settings, catalog = destination.settings, destination.dialect.catalog
        return Route(
            destination,
            party,
            len(directory.candidates(source, party)) > 1,
            vouched,
            readdress(header, original.header, source, destination),
            settings.sender_comp_id if 627 in catalog.transport.fields else None,
            party.firm == settings.target_comp_id
            and not leg.hops
            and (not leg.version or catalog.carries(leg.version)),
            source.settings.extension_packs and (leg.version, settings.version) == (SP2, FIX_LATEST),
            screened_above(source, destination),
            (*_TAGS, *fixed_ids(destination)),
        )
