"""The loop that packs a commit's batches, apart from `Heads` so that it can have a compiled twin."""

from collections.abc import Callable, Iterable
from typing import TypeAlias

from fixengine.store.record import Part
from fixengine.store.values import Batch, Marks

Head: TypeAlias = tuple[int, int, int, int, Marks | None, bytes, bool]
"""Where a session's last batch left off.

Session id, period number, next_out, highest stored MsgSeqNum, the marks, the same as bytes, and whether its
frames are stored as they are.
"""
Moved: TypeAlias = dict[str, Head]


def pack_parts(
    batches: Iterable[Batch], heads: Moved, pack: Callable[[Batch, Head | None], tuple[Part, Head]]
) -> tuple[list[Part], Moved]:
    """The twin calls `pack` only for a batch that has more to it than messages and numbers."""
    parts: list[Part] = []
    moved: Moved = {}
    for batch in batches:
        part, moved[batch.identity] = pack(batch, moved.get(batch.identity) or heads.get(batch.identity))
        parts.append(part)
    return parts, moved
