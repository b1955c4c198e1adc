"""What to say of a field name that no dictionary has.

A search takes milliseconds, and a program may ask for the same name with every message, so answers are kept.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

from fixengine._logger import get_logger
from fixengine._spelling import nearest, offer, one_slip_from
from fixengine.dictionary import hints, packs
from fixengine.dictionary.model import Dictionary, Layout

_MAX_NAMES = 1024
_LONGEST = 80


def advice(name: str, transport: Dictionary, application: Dictionary, msg_type: str | None) -> str:
    """The end of a sentence that says that there is no such field. It may be empty."""
    return _advice(
        name[:_LONGEST], transport, application, msg_type if msg_type in application.messages else None
    )


@lru_cache(_MAX_NAMES)
def _advice(name: str, transport: Dictionary, application: Dictionary, msg_type: str | None) -> str:
    if hint := hints.for_name(application, name):
        return hint
    own = _own_names(transport, application, msg_type)
    every = [*own, *application.tags, *transport.tags]
    return offer(one_slip_from(name, every) or nearest(name, own, 0.75) or nearest(name, every))


def warn_if_misspelt(name: str, transport: Dictionary, application: Dictionary, msg_type: str) -> None:
    """For reads such as `get`. A name that is far from all known ones may be another venue's."""
    name = name[:_LONGEST]
    warned = _warned(application)
    if name in warned or len(warned) >= _MAX_NAMES or not _is_typo(name, transport, application):
        return
    warned.add(name)
    reason = f"no dictionary has that name{advice(name, transport, application, msg_type)}"
    with suppress(OSError, ValueError):  # A log that cannot be written must not fail the read.
        get_logger().warning("unknown field name", name=name, msg_type=msg_type, reason=reason)


@lru_cache(256)
def _warned(dictionary: Dictionary) -> set[str]:
    return set()


@lru_cache(_MAX_NAMES)
def _is_typo(name: str, transport: Dictionary, application: Dictionary) -> bool:
    return bool(one_slip_from(name, [*application.tags, *transport.tags])) and not packs.tag_named(name)


def _own_names(transport: Dictionary, application: Dictionary, msg_type: str | None) -> list[str]:
    """Those of the message type's body, and then of header and trailer."""
    body = application.layout(msg_type) if msg_type else ()
    envelope = transport.flatten(transport.header + transport.trailer)
    return [*_names_in(body, application), *_names_in(envelope, transport)]


def _names_in(layout: Layout, dictionary: Dictionary) -> Iterator[str]:
    for member in layout:
        yield dictionary.fields[member.tag].name
        yield from _names_in(member.entry or (), dictionary)
