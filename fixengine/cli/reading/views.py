"""The three ways to print an entry. Whatever a log holds passes through `printable` or the JSON encoder."""

import json
from base64 import b64encode
from collections.abc import Callable

from fixengine._outline import Row
from fixengine.cli.reading.entry import MASK, Entry, Fault
from fixengine.codec import Message, RejectReason

_BOLD, _DIM, _RED, _GREEN, _YELLOW, _CYAN = "1", "2", "31", "32", "33", "36"
_IN_THE_TITLE = (8, 9, 10, 34, 35, 49, 52, 56)


def printable(text: str) -> str:
    """Keeps a counterparty's text from breaking the line or steering the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def counted(count: int) -> str:
    return f"{count:,} message{'s' * (count != 1)}"


class Text:
    """For people. `place` names the file, where there are several."""

    def __init__(self, *, colour: bool, checked: bool) -> None:
        self._colour = colour
        self._checked = checked

    def full(self, entry: Entry, place: str | None) -> str:
        version = f"{entry.version} (assumed)" if entry.assumed else entry.version
        where = _where(entry, place) or f"line {entry.line}"
        details = "  ".join(filter(None, (version, entry.time, entry.direction, where)))
        lines = [f"{self._name(entry)}  {_route(entry)}  {self._paint(printable(details), _DIM)}"]
        labels = [_label(row) for row in entry.rows]
        width = max(map(len, labels))
        for row, label in zip(entry.rows, labels, strict=True):
            name = self._paint(label.ljust(width), _DIM if row.envelope else _CYAN)
            meaning = "  " + self._paint(f"({printable(row.meaning)})", _GREEN) if row.meaning else ""
            lines.append(f"{self._paint(f'{row.tag:>7}', _DIM)}  {name}  {printable(row.text)}{meaning}")
        lines += [f"  {self._fault(fault)}" for fault in entry.faults]
        if self._checked and not entry.faults:
            lines.append("  " + self._paint("valid", _GREEN))
        return "\n".join(lines) + "\n\n"

    def one_line(self, entry: Entry, place: str | None) -> str:
        when = " ".join(filter(None, (_where(entry, place), entry.time or entry.first(52), entry.direction)))
        fields, depth = "", 0
        for row in entry.rows:
            if row.tag in _IN_THE_TITLE and not row.depth:
                continue
            kept = min(depth, row.depth - row.starts_entry)
            name = self._paint(printable(row.name or str(row.tag)) + "=", _CYAN)
            value = self._paint(printable(row.meaning), _GREEN) if row.meaning else printable(row.text)
            fields += f"{']' * (depth - kept)} {'[' * (row.depth - kept)}{name}{value}"
            depth = row.depth
        parts = [
            self._paint(printable(when), _DIM),
            _route(entry),
            self._name(entry),
            fields[1:] + "]" * depth,
        ]
        return "  ".join(filter(None, [*parts, *map(self._fault, entry.faults)])) + "\n"

    def _name(self, entry: Entry) -> str:
        return self._paint(printable(entry.name or f"Unknown message type {entry.first(35) or '?'}"), _BOLD)

    def _fault(self, fault: Fault) -> str:
        if not self._checked:
            return self._paint(f"note: {printable(fault.text)}", _YELLOW)
        if fault.kind == "reject":
            verdict = f"Reject, reason {fault.reason} ({RejectReason(fault.reason or 0).name})"
        else:
            verdict = "conditional rule" if fault.kind == "rule" else "garbled, would be ignored"
        return self._paint(f"{verdict}: {printable(fault.text)}", _RED)

    def _paint(self, text: str, code: str) -> str:
        return f"\x1b[{code}m{text}\x1b[0m" if self._colour and text else text


def _where(entry: Entry, place: str | None) -> str | None:
    return f"{place}:{entry.line}" if place else entry.session


def _route(entry: Entry) -> str:
    return printable(f"{entry.first(49) or '?'} -> {entry.first(56) or '?'}  #{entry.first(34) or '?'}")


def _label(row: Row) -> str:
    indent = ("- " if row.starts_entry else "").rjust(4 * row.depth)
    return indent + printable(row.name or "?")


class JsonLines:
    """For programs: where the message was found, its faults, and the message as FIX JSON."""

    def __init__(self, message_of: Callable[[Entry], Message | None]) -> None:
        from fixengine.encodings import to_json

        self._to_json = to_json
        self._message_of = message_of

    def line(self, entry: Entry, place: str | None) -> str:
        record: dict[str, object] = (
            {"session": entry.session} if entry.session else {"file": place, "line": entry.line}
        )
        record |= {"time": entry.time, "direction": entry.direction}
        record |= {"name": entry.name, "version": entry.version}
        record["faults"] = [fault._asdict() for fault in entry.faults]
        message = self._message_of(entry)
        if message is None:
            fields = [(row.tag, row.text) for row in entry.rows]
            return json.dumps(record | {"message": None, "fields": fields}) + "\n"
        # In base64, as data is written, the mask would look like a secret.
        document = self._to_json(message).replace(f'": "{b64encode(MASK).decode()}"', '": "***"')
        return f'{json.dumps(record)[:-1]}, "message": {document}}}\n'
