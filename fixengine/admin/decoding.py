"""A recent frame as JSON: masked, with the names of its fields and values."""

from datetime import UTC, datetime
from typing import Any

from fixengine._outline import rows_of
from fixengine.admin.recent import MAX_FRAME, Seen
from fixengine.admin.status import timestamp
from fixengine.codec import Garbled, mask, peek
from fixengine.codec.formats import parse_number
from fixengine.codec.tables import Plan, plan_for
from fixengine.codec.values import decode_text
from fixengine.codec.wire import unframe, walk
from fixengine.dictionary.versions import version_of
from fixengine.engine.status import SessionStatus


def describe(watched: SessionStatus, seen: Seen) -> dict[str, Any]:
    described: dict[str, Any] = {
        "id": seen.id,
        "time": timestamp(datetime.fromtimestamp(seen.time, UTC)),
        "direction": seen.direction,
    }
    if isinstance(seen.frame, Garbled):
        note = f"Garbled input, ignored: {seen.frame.reason}"
        return described | {
            "msg_type": None,
            "name": None,
            "seq_num": None,
            "raw": "",
            "fields": [],
            "note": note,
        }
    settings = watched.settings
    frame = mask(seen.frame, settings.mask_tags)
    msg_type, seq_num, stated, custom = peek(frame, 35, 34, 1128, 1129)
    plan = _plan(watched, seen, msg_type or "", stated, custom)
    cut = len(seen.frame) == MAX_FRAME and unframe(seen.frame) is None
    return described | {
        "msg_type": msg_type,
        "name": plan.name,
        "seq_num": parse_number((seq_num or "").encode()),
        "raw": decode_text(frame, settings.encoding),
        "fields": _fields(frame, plan, settings.encoding),
        "note": f"Only the first {MAX_FRAME // 1024} KiB were kept" if cut else None,
    }


def _plan(watched: SessionStatus, seen: Seen, msg_type: str, stated: str | None, custom: str | None) -> Plan:
    catalog = watched.dialect.catalog
    version = version_of(stated) if stated else None
    if version is None or not catalog.carries(version):
        version = watched.settings.version
        if seen.direction == "in":
            version = seen.decoder.type_versions.get(msg_type, seen.decoder.default_version)
    return plan_for(catalog, msg_type, version, custom or "")


def _fields(frame: bytes, plan: Plan, encoding: str) -> list[dict[str, Any]]:
    """A group's counter has `entries`, each a list of fields."""
    pairs = [(tag or 0, frame[start:end]) for tag, _, start, end in walk(frame)]
    levels: list[list[dict[str, Any]]] = [[]]  # The message, and the open entry at each depth.
    for row in rows_of(pairs, plan, encoding, borrow=False):
        if row.starts_entry:
            levels[row.depth :] = [[]]
            levels[-2][-1].setdefault("entries", []).append(levels[-1])
        del levels[row.depth + 1 :]
        shown = {"tag": row.tag or None, "name": row.name or None, "value": row.text}
        levels[-1].append(shown | {"meaning": row.meaning} if row.meaning else shown)
    return levels[0]
