"""The session that a template makes for a firm."""

from collections.abc import Mapping
from fnmatch import fnmatchcase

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


def named_ids(settings: SessionSettings) -> dict[str, str]:
    return {key: value for key in IDS.values() if (value := getattr(settings, key)) is not None}


def instance(
    name: str, template: SessionSettings, ids: Mapping[str, str | None]
) -> tuple[str, SessionSettings] | None:
    """The name and settings of a template's session with these ids, if they fit its patterns."""
    patterns = named_ids(template)
    actual = {key: ids.get(key) or "" for key in patterns}
    if not all(_fits(actual[key], pattern) for key, pattern in patterns.items()):
        return None
    parts = [value for key, value in actual.items() if key.startswith("target")]
    return f"{name}:{'/'.join(parts)}", template.model_copy(update=actual)


def _fits(value: str, pattern: str) -> bool:
    return 0 < len(value) <= MAX_ID_LENGTH and value.isprintable() and fnmatchcase(value, pattern)
