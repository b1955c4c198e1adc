"""Random commits, and all that can be seen of their packing. The fuzzer uses this too."""

import struct
from datetime import UTC, datetime
from random import Random
from types import SimpleNamespace

from fixengine.store import StoreError, parts, record
from fixengine.store.heads import Heads
from fixengine.store.values import Batch, Changes, Marks, Note, Profile

PYTHON = SimpleNamespace(**vars(record), pack_parts=parts.pack_parts)
_STARTED = datetime(2027, 1, 4, tzinfo=UTC)
_EXTREMES = (0, -1, 2**32, 2**63 - 1, 2**63, 2**64)
_NOTES = (
    Note(True, None, "7 1799073005.1 FIX.4.4:HUB->FUND"),
    Note(True, None, "caf\xe9"),
    Note(True, "row-1841"),
    Note(True, "", ""),
    Note(False, None, "x"),
)


def observe_packing(packing, seed, frames):
    """Six commits for three sessions, one of which masks a tag."""
    rng, heads, seen = Random(seed), Heads(), []
    marks = dict.fromkeys("ABC", Marks())
    next_out = dict.fromkeys("ABC", 1)
    for session, identity in enumerate("ABC", 1):
        heads.begin(identity, Profile(mask_tags=(58,) * (identity == "C")), session, _STARTED)
    for number in range(6):
        identities = rng.choices("ABCD", [30, 30, 10, 1], k=rng.randint(1, 4))
        batches = [_batch(rng, identity, next_out, marks, frames) for identity in identities]
        try:
            packed, moved = packing.pack_parts(batches, heads._heads, heads._pack)
            commit = packing.pack_commit(number, _number(rng), packed)
        except (StoreError, struct.error) as error:
            seen.append(str(error))
            continue
        heads.confirm(moved)
        seen += commit, moved, [packing.bounds_of(runs) for part in packed for runs in part[3:5] if runs]
    return seen


def observe_bounds(packing, data):
    try:
        return packing.bounds_of(data)
    except (struct.error, UnboundLocalError) as error:
        return type(error)


def _number(rng):
    return rng.choice(_EXTREMES) if rng.random() < 0.01 else rng.randrange(1, 2**40)


def _batch(rng, identity, next_out, marks, frames):
    messages, starts = rng.choices(frames, k=rng.randrange(4)), rng.random() < 0.05
    first = 1 if starts else next_out.get(identity, 1) + rng.choices([0, 5, -1, 2**63], [60, 3, 1, 0.3])[0]
    next_out[identity] = first + len(messages)
    if identity not in marks or rng.random() < 0.1:
        marks[identity] = Marks(numbered_from=rng.randrange(3))
    arrivals = [
        (_number(rng), _number(rng), rng.randrange(2), version, rng.choices(frames, k=rng.randint(1, 3)))
        for version in rng.sample([None, "FIX.4.4"], rng.randrange(3))
    ]
    notes = {first + rng.randrange(3): rng.choice(_NOTES) for _ in range(rng.randrange(3))}
    return Batch(
        identity,
        _number(rng),
        next_out[identity],
        marks[identity],
        _number(rng),
        arrivals,
        tuple(messages) if rng.random() < 0.1 else messages,
        _number(rng),
        _number(rng),
        notes or None,
        Changes(failed={7: "why"}) if rng.random() < 0.05 else None,
        _STARTED if starts else None,
    )
