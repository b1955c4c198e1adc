"""The session that a template makes for a firm."""

from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from itertools import combinations

from fixengine.settings import SessionSettings

IDS = {
    49: "target_comp_id",
    56: "sender_comp_id",
    50: "target_sub_id",
    57: "sender_sub_id",
    142: "target_location_id",
    143: "sender_location_id",
}
"""The tags of the peer's Logon, and the settings that they must match."""
MAX_ID_LENGTH = 128
_WILDCARDS = frozenset("*?[")


def named_ids(settings: SessionSettings) -> dict[str, str]:
    """Those that a Logon must have."""
    optional = _optional_ids(settings)
    return {key: value for key, value in _stated_ids(settings).items() if key not in optional}


def instance(
    name: str, template: SessionSettings, ids: Mapping[str, str | None]
) -> tuple[str, SessionSettings] | None:
    """The name and settings of a template's session with these ids, if they fit its patterns."""
    patterns = _stated_ids(template)
    actual = {key: ids.get(key) or None for key in patterns}
    absent = {key for key in _optional_ids(template) if actual[key] is None}
    if not all(key in absent or _fits(actual[key] or "", pattern) for key, pattern in patterns.items()):
        return None
    label = _side(actual, "target")
    # One firm can then have a session with each of our ids.
    if any(_WILDCARDS.intersection(pattern) for key, pattern in patterns.items() if key.startswith("sender")):
        label = f"{_side(actual, 'sender')}->{label}"
    return f"{name}:{label}", template.model_copy(update={**actual, "optional_ids": False})


def leading_to(
    name: str, template: SessionSettings, ids: Mapping[str, str]
) -> Iterator[tuple[str, SessionSettings]]:
    """The template's sessions that could take a message for these ids: the desk's own, then wider ones."""
    optional = [key for key in _optional_ids(template) if key in ids]
    for count in range(len(optional) + 1):
        for left_out in combinations(optional, count):
            if made := instance(name, template, {**named_ids(template), **ids, **dict.fromkeys(left_out)}):
                yield made


def _stated_ids(settings: SessionSettings) -> dict[str, str]:
    return {key: value for key in IDS.values() if (value := getattr(settings, key)) is not None}


def _optional_ids(template: SessionSettings) -> list[str]:
    keys = IDS.values() if template.optional_ids else ()
    return [key for key in keys if not key.endswith("comp_id") and getattr(template, key) == "*"]


def _side(ids: Mapping[str, str | None], side: str) -> str:
    parts = [value or "" for key, value in ids.items() if key.startswith(side)]
    while not parts[-1]:
        parts.pop()
    return "/".join(parts)


def _fits(value: str, pattern: str) -> bool:
    return 0 < len(value) <= MAX_ID_LENGTH and value.isprintable() and fnmatchcase(value, pattern)
