"""The codec alone, beside QuickFIX's Python binding and simplefix: python -m benchmarks.codec."""

import argparse
import resource
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path

from benchmarks.load import ORDER, snapshot
from fixengine import codec
from fixengine.codec import decoder as twin
from fixengine.codec.wire import enframe
from fixengine.dictionary import FIXT, Catalog

VERSION = "FIX.5.0SP2"
CATALOG = Catalog(FIXT)
REPORT = {
    37: "O1",
    11: "C1",
    17: "E1",
    150: "0",
    39: "0",
    55: "ACME",
    54: "1",
    38: "100",
    151: "100",
    14: "0",
}

Case = tuple[str, Callable[[], object]]


def frame(text: str) -> bytes:
    msg_type, body = text.split("|", 1)
    fields = f"{msg_type}|49=CLIENT|56=BROKER|34=12345|52=20270105-09:15:00.250|{body}"
    return enframe(FIXT.encode(), fields.replace("|", "\x01").encode())


def valid(decoder: codec.Decoder, wire: bytes) -> codec.Message:
    received = decoder.decode(wire)
    if isinstance(received, codec.Garbled) or received.fault:
        raise SystemExit(f"The benchmark's message is not valid: {received}")
    return received.message


def ours() -> Iterator[Case]:
    framer, decoder = codec.Framer(1 << 20), codec.Decoder(CATALOG, VERSION)
    encoder, slow = (
        codec.Encoder(CATALOG, VERSION, {49: "BROKER", 56: "CLIENT"}),
        twin.Decoder(CATALOG, VERSION),
    )
    order, now, slow_framer = frame(ORDER), time.time_ns(), codec.framer.Framer(1 << 20)
    message, book = valid(decoder, order), valid(decoder, frame(snapshot(20)))
    yield "order: frame, decode, validate", lambda: decoder.decode(framer.feed(order)[0])
    yield "  the Python twin", lambda: slow.decode(slow_framer.feed(order)[0])
    yield from rivals(order)
    yield "read one field", lambda: message[11]
    yield "read price and size of 20 entries", lambda: [(entry[270], entry[271]) for entry in book.group(268)]
    yield (
        "report: build, validate, encode",
        lambda: encoder.seal(encoder.draft(codec.Message("8", REPORT)), 7, now),
    )
    yield "order: send on", lambda: encoder.seal(encoder.draft(message), 7, now)
    ids, hop = {115: "CLIENT"}, {628: "BROKER", 629: encoder.timestamp(now), 630: 7}
    yield (
        "  with a new id and a hop",
        lambda: encoder.seal(encoder.draft(codec.amended(message, ids, hop)), 7, now),
    )
    yield from fan_out(book, now)


def fan_out(book: codec.Message, now: int) -> Iterator[Case]:
    fields = {55: book[55], 268: [dict(entry.items()) for entry in book.group(268)]}
    encoders = [codec.Encoder(CATALOG, VERSION, {49: "BROKER", 56: f"CLIENT{n}"}) for n in range(200)]

    def send(encoders: list[codec.Encoder]) -> None:
        message = codec.Message("W", fields)
        for encoder in encoders:
            encoder.seal(encoder.draft(message), 7, now)

    yield "snapshot: build, validate, encode", lambda: send(encoders[:1])
    yield "  for 200 sessions", lambda: send(encoders)


def rivals(order: bytes) -> Iterator[Case]:
    if find_spec("quickfix"):
        import quickfix

        from tests.interop.quickfix_xml import write

        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, name) for name in ("transport.xml", "application.xml")]
            write(FIXT, [], paths[0])
            write(VERSION, ["D"], paths[1])
            transport, application = (quickfix.DataDictionary(str(path)) for path in paths)
        text = order.decode()

        def validate() -> None:
            message = quickfix.Message(text, transport, application, True)
            quickfix.DataDictionary.validate(message, transport, application)

        yield "  QuickFIX Python", validate
    if find_spec("simplefix"):
        import simplefix

        parser = simplefix.FixParser()
        yield "  simplefix (does not validate)", lambda: (parser.append_buffer(order), parser.get_message())


def microseconds(cases: list[Case]) -> Iterator[tuple[str, float]]:
    """The best of many short turns, taken in rotation so that a busy moment falls on all alike."""
    timers = [timeit.Timer(action) for _, action in cases]
    counts = [max(1, int(0.003 * 20 / min(timer.repeat(2, 20)))) for timer in timers]
    turns = [[timer.timeit(n) / n for timer, n in zip(timers, counts, strict=True)] for _ in range(60)]
    return zip(
        (name for name, _ in cases), (min(times) * 1e6 for times in zip(*turns, strict=True)), strict=True
    )


def speed() -> None:
    print(f"codec: {codec.implementation}")
    for name, cost in microseconds(list(ours())):
        print(f"{name:38}{cost:9.2f} us")
    decoder = codec.Decoder(CATALOG, VERSION)
    books = {f"snapshot of {entries} entries": frame(snapshot(entries)) for entries in (20, 200, 2000)}
    cases = [(name, lambda wire=wire: valid(decoder, wire)) for name, wire in books.items()]
    for name, cost in microseconds(cases):
        print(f"{name:38}{cost:9.2f} us {cost * 1000 / len(books[name]):7.2f} ns a byte")


def leaks(count: int) -> bool:
    """Whether memory grew after the first tenth. One message in a thousand takes each of the slow paths."""
    framer, decoder = codec.Framer(1 << 20), codec.Decoder(CATALOG, VERSION)
    encoder = codec.Encoder(CATALOG, VERSION, {49: "BROKER", 56: "CLIENT"})
    odd = frame(snapshot(100)) + frame(ORDER + "54=?|") + b"junk"
    stream = frame(ORDER) * 998 + odd
    marks = []
    for _ in range(10):
        for _ in range(max(count // 10_000, 1)):
            for wire in framer.feed(stream[:5000]) + framer.feed(stream[5000:]):
                if isinstance(wire, bytes):
                    message = decoder.decode(wire).message
                    parties = [{448: party[448]} for party in message.group(453)]
                    report = codec.Message("8", REPORT | {55: message[55], 453: parties})
                    encoder.seal(encoder.draft(report), 7, time.time_ns())
                    encoder.draft(codec.amended(message, {115: "FUND"}, {628: "BROKER", 630: 7}))
            message.header[115] = "FUND"
            encoder.draft(message)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // (1024 if sys.platform == "darwin" else 1)
        marks.append((peak, sys.getallocatedblocks()))
    kib, blocks = (last - first for first, last in zip(marks[0], marks[-1], strict=True))
    print(f"{count:,} messages: peak memory {kib:+} KiB, live objects {blocks:+} after the first tenth")
    return kib > 1024 or blocks > 1000


if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument(
        "--leaks", type=int, nargs="?", const=10_000_000, metavar="MESSAGES", help="check memory"
    )
    messages = arguments.parse_args().leaks
    sys.exit(leaks(messages) if messages else speed())
