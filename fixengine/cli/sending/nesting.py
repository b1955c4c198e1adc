"""From fields in a row to a message with a header and groups."""

from collections.abc import Iterator, Sequence
from typing import Any

from fixengine._outline import rows_of
from fixengine.codec import Message
from fixengine.codec.formats import parse_number
from fixengine.codec.tables import Plan, Table
from fixengine.errors import FixError


def nest(msg_type: str, fields: Sequence[tuple[int, object]], plan: Plan) -> Message:
    """Each field goes where `decode` would show it."""
    pairs = [
        (tag, value if isinstance(value, bytes) else ascii(value)[1:-1].encode()) for tag, value in fields
    ]
    top: dict[int, Any] = {}
    levels = [top]  # The message, and the open entry at each depth.
    latest: list[
        tuple[int, bytes]
    ] = []  # The last field at each depth. One that entries follow is a counter.
    groups: list[tuple[int, bytes, list[dict[int, Any]]]] = []
    for row, (tag, value), pair in zip(
        rows_of(pairs, plan, "ascii", borrow=False), fields, pairs, strict=True
    ):
        depth = row.depth
        if row.starts_entry:
            parent, (counter, count) = levels[depth - 1], latest[depth - 1]
            if not isinstance(parent[counter], list):
                parent[counter] = []
                groups.append((counter, count, parent[counter]))
            levels[depth:] = [{}]
            parent[counter].append(levels[depth])
        if not depth:
            _require_no_stray_member(tag, plan)
        if tag in levels[depth]:
            raise plan.repeated(tag)
        levels[depth][tag], latest[depth:] = value, [pair]
    for counter, count, entries in groups:
        if parse_number(count) != len(entries):
            raise plan.miscounted(counter, len(entries))
    header = {
        tag: top.pop(tag) for tag in list(top) if tag in plan.header.rules and tag not in plan.body.rules
    }
    return Message(msg_type, top, header=header)


def _require_no_stray_member(tag: int, plan: Plan) -> None:
    if tag in plan.body.rules or tag in plan.header.rules:
        return
    if counter := next(_counters_of(tag, plan.body), None):
        raise FixError(
            f"{plan.label(tag)} belongs in an entry of {plan.label(counter)}: "
            "give that count first, and the entries directly after it"
        )


def _counters_of(tag: int, table: Table) -> Iterator[int]:
    for rule in table.rules.values():
        if rule.entry and tag in rule.entry.rules:
            yield rule.tag
        elif rule.entry:
            yield from _counters_of(tag, rule.entry)
