"""Where a routed message came from, as the store keeps it beside the message."""

from typing import NamedTuple, Self


class Origin(NamedTuple):
    seq_num: int
    """0 if the origin had begun its numbers again by the time that the message was routed."""
    numbering: str
    """The run of the origin's numbers in which `seq_num` means this message."""
    identity: str
    own_id: bytes | None = None
    """The ClOrdID or other id that the origin gave it, if the message went on with another."""

    def __str__(self) -> str:
        return origin_text(*self)

    @classmethod
    def parse(cls, text: str) -> Self:
        where, _, own_id = text.partition("\x01")
        seq_num, numbering, identity = where.split(" ", 2)
        return cls(int(seq_num), numbering, identity, own_id.encode("latin-1") or None)


def origin_text(seq_num: int, numbering: str, identity: str, own_id: bytes | None) -> str:
    text = f"{seq_num} {numbering} {identity}"
    return text if own_id is None else f"{text}\x01{own_id.decode('latin-1')}"
