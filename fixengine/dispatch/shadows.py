"""Finds handlers that no message or event can reach."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from fixengine.dispatch.functions import name_of
from fixengine.dispatch.handlers import Handlers, Registration, Scopes


class Reach(NamedTuple):
    """What decides which handlers a session uses."""

    scopes: Scopes
    versions: tuple[str, ...]
    extension_packs: bool


def why_unreachable(handlers: Handlers, registration: Registration, sessions: Iterable[Reach]) -> str | None:
    """`sessions` are those that it is registered for. None if one of them can call it, or there are none."""
    rivals: dict[Registration | None, None] = {}
    any_session = False
    for session in sessions:
        any_session = True
        for winner in _winners(handlers, registration, session):
            if winner is registration:
                return None
            rivals[winner] = None
    if names := [_described(rival) for rival in rivals if rival is not None]:
        return f"it is shadowed by {', '.join(names[:3])}{' and others' * (len(names) > 3)}"
    key = registration.key
    return f"none of its sessions carries {key[1]}" if any_session and isinstance(key, tuple) else None


def _winners(handlers: Handlers, registration: Registration, session: Reach) -> Iterator[Registration | None]:
    """The handlers that a session gives what this one is for."""
    key, (scopes, versions, packs) = registration.key, session
    if isinstance(key, type):
        yield handlers.for_event(scopes, key)
        return
    msg_type, wanted = key if isinstance(key, tuple) else (key, None)
    for version in versions:
        if wanted in (None, version):
            yield handlers.for_message(scopes, msg_type, version, extension_packs=packs)


def _described(rival: Registration) -> str:
    scope = f" on session {rival.session!r}" if rival.session else ""
    return f"{name_of(rival.function)} (for {rival.key_name!r}{scope})"
