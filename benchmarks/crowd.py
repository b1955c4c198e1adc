"""A gateway's load, on loopback: clients with one order in flight each, and perhaps a venue behind a hub.

It shares a core with the engine, so it does as little as it can while the clock runs. Orders are encoded
before, and what came back is checked after.
"""

import re
import select
import statistics
from collections.abc import Iterator
from time import perf_counter
from typing import NamedTuple
from zlib import adler32

from benchmarks import engines, parties
from benchmarks.parties import Party

_PATIENCE = 60
_FRAME = re.compile(rb"8=FIXT\.1\.1\x019=(\d+)\x01(35=(\w+)\x01.*?\x01)10=(\d{3})\x01", re.DOTALL)
_SEQ_NUM = re.compile(rb"\x0134=(\d+)\x01")


class Result(NamedTuple):
    rate: float
    """Orders answered a second."""
    p50: float
    p99: float
    """From an order to its report, in microseconds."""


class Crowd:
    def __init__(self, port: int, clients: int, *, routed: bool = False) -> None:
        self._venue = Party(engines.VENUE).log_on(port) if routed else None
        self._clients = [Party(engines.client_name(n)).log_on(port) for n in range(clients)]
        self._order = parties.ORDER if routed else parties.ORDER_BODY
        self._next_in = dict.fromkeys([*self._clients, self._venue], 2)
        for party in filter(None, self._next_in):
            # With a timeout, Python would poll before each read and write.
            party.socket.settimeout(None)

    def __enter__(self) -> "Crowd":
        return self

    def __exit__(self, *_: object) -> None:
        for party in filter(None, self._next_in):
            party.socket.close()

    def run(self, count: int) -> Result:
        """About `count` orders in all. The first tenth is warm-up."""
        each = max(count // len(self._clients), 10)
        with select.epoll() as poller:
            heard, times = self._trade(poller, each)
        for party, reads in heard.items():
            if party is self._venue:
                self._check(party, reads, b"D", each * len(self._clients))
            else:
                self._check(party, reads, b"8", each)
        times = times[len(times) // 10 :]
        percentiles = statistics.quantiles([(ended - began) * 1e6 for began, ended in times], n=100)
        return Result((len(times) - 1) / (times[-1][1] - times[0][1]), percentiles[49], percentiles[98])

    def _trade(
        self, poller: select.epoll, each: int
    ) -> tuple[dict[Party, list[bytes]], list[tuple[float, float]]]:
        """What each party read, and when each order was sent and answered."""
        heard: dict[Party, list[bytes]] = {party: [] for party in self._next_in if party}
        plans, sent_at, times = {}, {}, []
        for client in self._clients:
            orders = iter([client.frame(b"D", self._order) for _ in range(each)])
            plans[client.socket.fileno()] = client.socket.recv, client.socket.send, orders, heard[client]
        for party in heard:
            poller.register(party.socket, select.EPOLLIN)
        venue = None if self._venue is None else _fill_orders(self._venue, self._clients, heard[self._venue])
        for number, (_, send, orders, _) in plans.items():
            sent_at[number] = perf_counter()
            send(next(orders))
        total = each * len(plans)
        while len(times) < total:
            if not (ready := poller.poll(_PATIENCE)):
                raise SystemExit("the engine stopped answering")
            for number, _ in ready:
                if number not in plans:
                    next(venue)
                    continue
                receive, send, orders, reads = plans[number]
                reads.append(receive(2048))
                times.append((sent_at[number], now := perf_counter()))
                if order := next(orders, None):
                    sent_at[number] = now
                    send(order)
        return heard, times

    def _check(self, party: Party, reads: list[bytes], msg_type: bytes, count: int) -> None:
        stream, at = b"".join(reads), 0
        for seq_num in range(self._next_in[party], self._next_in[party] + count):
            found = _FRAME.match(stream, at)
            if not (
                found
                and (int(found[1]), found[3]) == (len(found[2]), msg_type)
                and int(found[4]) == sum(found[0][:-7]) % 256
                and int(_SEQ_NUM.search(found[2])[1]) == seq_num
            ):
                raise SystemExit(f"{party.name} did not get a sound message {seq_num}: {stream[at:][:400]!r}")
            at = found.end()
        self._next_in[party] += count


def _fill_orders(venue: Party, clients: list[Party], reads: list[bytes]) -> Iterator[None]:
    """Each step reads once and answers."""
    ids = f"\x0149={venue.name}\x0156=BROKER\x0152=".encode() + parties.stamp() + b"\x01"
    rests = {client.name.encode(): ids + client.address + parties.FILL for client in clients}
    while True:
        reads.append(orders := venue.read())
        fills = []
        for firm in parties.ON_BEHALF_OF.findall(orders):
            body = b"35=8\x0134=%d%b" % (venue.next_out, rests[firm])
            frame = b"8=FIXT.1.1\x019=%d\x01%b" % (len(body), body)
            fills.append(b"%b10=%03d\x01" % (frame, adler32(frame, 0) % 256))
            venue.next_out += 1
        venue.socket.sendall(b"".join(fills))
        yield
