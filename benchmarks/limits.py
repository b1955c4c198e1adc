"""Measure what each kind of misbehaving peer costs an engine with default limits. Linux only.

Each case has a fresh engine process. The cost is its peak resident memory less that before the case began.
Meanwhile a second session sends a TestRequest every 20 ms, and its longest wait is noted.
"""

import argparse
import asyncio
import resource
import socket
import ssl
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

MIB = 2**20
MOST_MIB, MOST_WAIT, MOST_GROWTH = 64, 2.0, 1.10
FLOOD_SECONDS = 4
ORDER = b"11=A1\x0155=ZED\x0154=1\x0160=20270104-09:00:00\x0138=100\x0140=1\x01"


def serve(folder, loop):
    """The engine under test. It answers orders, and never finishes with a News."""
    import structlog
    import trustme
    import uvloop

    from fixengine import Engine, Message, Settings

    structlog.configure(logger_factory=structlog.PrintLoggerFactory(Path(folder, "log").open("w")))  # noqa: SIM115
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    trustme.CA().issue_cert("localhost").configure_cert(context)
    sessions = {name: {"target_comp_id": name, "listen": "127.0.0.1:0"} for name in ("GOOD", "BAD")}
    sessions["TLS"] = {"target_comp_id": "TLS", "listen": "localhost:0", "tls": {"context": context}}
    defaults = {"sender_comp_id": "ENGINE", "version": "FIX.4.4"}
    engine = Engine(Settings(store=f"sqlite:{folder}/a.db", defaults=defaults, sessions=sessions))

    @engine.on("D")
    async def order(session, message):
        fields = {37: "O1", 11: message[11], 17: "E1", 150: "0", 39: "0", 55: "ZED", 54: "1"}
        return Message("8", fields | {151: 100, 14: 0, 6: 0})

    @engine.on("B")
    async def news(session, message):
        await asyncio.Event().wait()

    async def run():
        async with engine:
            print(engine.sessions["BAD"].address.port, engine.sessions["TLS"].address.port, flush=True)
            await asyncio.to_thread(sys.stdin.read)

    (uvloop if loop == "uvloop" else asyncio).run(run())


class Peer:
    def __init__(self, port, name, context=None, next_out=1):
        self.name, self.next_out = name.encode(), next_out
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=60)
        if context:
            self.socket = context.wrap_socket(self.socket)
        self.socket.sendall(self.frames(b"A", b"98=0\x01108=30\x01"))
        self.read(b"A")

    def frames(self, kind, rest, count=1):
        stamp = time.strftime("%Y%m%d-%H:%M:%S", time.gmtime()).encode()
        head = b"35=%b\x0149=%b\x0156=ENGINE\x0152=%b\x0134=" % (kind, self.name, stamp)
        head_sum, rest_sum, frames = sum(head), sum(rest), []
        for seq_num in range(self.next_out, self.next_out + count):
            number = b"%d\x01" % seq_num
            opening = b"8=FIX.4.4\x019=%d\x01" % (len(head) + len(number) + len(rest))
            checksum = (sum(opening) + head_sum + sum(number) + rest_sum) % 256
            frames.append(b"%b%b%b%b10=%03d\x01" % (opening, head, number, rest, checksum))
        self.next_out += count
        return b"".join(frames)

    def read(self, kind, count=1):
        """Read until this many messages of a type have begun."""
        marker, tail = b"\x0135=%b\x01" % kind, b""
        while count > 0:
            if not (data := self.socket.recv(MIB)):
                raise ConnectionError("the engine closed the connection")
            count -= (tail + data).count(marker)
            tail = (tail + data)[1 - len(marker) :]

    def trade(self, orders):
        for _ in range(orders // 1000):
            self.socket.sendall(self.frames(b"D", ORDER, 1000))
            self.read(b"8", 1000)

    def flood(self, make):
        """Send without reading, until the time is up or the engine stops listening."""
        self.socket.settimeout(2)
        deadline, sent = time.monotonic() + FLOOD_SECONDS, 0
        with suppress(OSError):
            while time.monotonic() < deadline:
                self.socket.sendall(data := make())
                sent += len(data)
        return f"sent {sent / MIB:.0f} MiB"


class Bench:
    """An engine's process, with a well-behaved session on it."""

    def __init__(self, process, stack):
        self.port, self.tls_port = map(int, process.stdout.readline().split())
        self.longest_wait = 0.0
        self._proc, self._stack = Path(f"/proc/{process.pid}"), stack
        self._good = self.peer("GOOD")
        self._good.trade(5000)

    def peer(self, name="BAD", **options):
        context = insecure() if name == "TLS" else None
        peer = Peer(self.tls_port if context else self.port, name, context, **options)
        self._stack.callback(peer.socket.close)
        return peer

    def stranger(self, port):
        return self._stack.enter_context(socket.create_connection(("127.0.0.1", port), timeout=60))

    def memory(self, key="VmRSS"):
        return int((self._proc / "status").read_text().split(f"{key}:")[1].split()[0]) / 1024

    def cpu_seconds(self):
        return int((self._proc / "schedstat").read_text().split()[0]) / 1e9

    @contextmanager
    def watched(self):
        done, served = threading.Event(), threading.Event()

        def ping():
            while not done.wait(0.02):
                began = time.monotonic()
                self._good.socket.sendall(self._good.frames(b"1", b"112=T\x01"))
                self._good.read(b"0")
                self.longest_wait = max(self.longest_wait, time.monotonic() - began)
            served.set()

        (self._proc / "clear_refs").write_text("5")
        thread = threading.Thread(target=ping)
        thread.start()
        try:
            yield
            time.sleep(0.5)
        finally:
            done.set()
            thread.join()
        assert served.is_set(), "the well-behaved session was lost"


def insecure():
    """The engine's certificate is made for the run."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


def flood_of(kind, rest, count=1000, *, name="BAD", skip=0, orders_first=0):
    def case(bench):
        peer = bench.peer(name)
        peer.trade(orders_first)
        peer.next_out += skip
        return peer.flood(lambda: peer.frames(kind, rest, count))

    return case


def endless(opening):
    def case(bench):
        peer = bench.peer()
        peer.socket.sendall(opening)
        return peer.flood(lambda: b"58=" + b"x" * MIB)

    return case


def strangers(tls):
    def case(bench):
        opening = b"8=FIX.4.4\x019=32000\x0135=A\x01" + b"x" * 31_000
        if tls:
            hello = ssl.MemoryBIO()
            with suppress(ssl.SSLWantReadError):
                insecure().wrap_bio(ssl.MemoryBIO(), hello).do_handshake()
            opening = hello.read()
        for _ in range(2000):
            bench.stranger(bench.tls_port if tls else bench.port).sendall(opening)
        began = time.monotonic()
        bench.peer("TLS" if tls else "BAD")
        return f"a real peer got in after {time.monotonic() - began:.1f} s"

    return case


def replay(bench):
    peer = bench.peer()
    peer.trade(1_000_000)
    began = time.monotonic()
    peer.socket.sendall(peer.frames(b"2", b"7=1\x0116=0\x01"))
    peer.read(b"8", 1_000_000)
    took = time.monotonic() - began
    peer.socket.sendall(peer.frames(b"2", b"7=1\x0116=0\x01"))
    peer.read(b"8", 100)
    peer.socket.close()
    time.sleep(0.5)
    before = bench.cpu_seconds()
    time.sleep(1)
    busy = bench.cpu_seconds() - before
    assert busy < 0.1, "the replay went on after the peer had left"
    return f"{took:.1f} s; {busy:.0%} CPU after the peer left another"


def long_day(bench):
    peer = bench.peer()
    peer.trade(200_000)
    early = bench.memory()
    peer.trade(1_800_000)
    late = bench.memory()
    assert late <= early * MOST_GROWTH, f"memory grew from {early:.1f} to {late:.1f} MiB"
    return f"{early:.1f} MiB after 200,000, {late:.1f} MiB at the end"


LINES = b"148=h\x0133=%d\x01"
CASES = {
    "gap never filled": flood_of(b"D", ORDER, skip=1),
    "gap never filled, tiny fields": flood_of(b"B", LINES % 200 + b"58=x\x01" * 200, skip=1),
    "gap never filled, huge groups": flood_of(b"B", LINES % 800_000 + b"58=x\x01" * 800_000, 1, skip=1),
    "never reads": flood_of(b"D", ORDER),
    "never reads, TLS": flood_of(b"D", ORDER, name="TLS"),
    "never reads, TestRequests": flood_of(b"1", b"112=T\x01"),
    "Heartbeat flood": flood_of(b"0", b""),
    "stuck handler": flood_of(b"B", LINES % 1 + b"58=x\x01"),
    "stuck handler, 4 MB messages": flood_of(b"B", LINES % 1 + b"58=%b\x01" % (b"x" * 4_000_000), 1),
    "oversized message": endless(b"8=FIX.4.4\x019=999999999999\x0135=D\x01"),
    "endless message": endless(b"8=FIX.4.4\x019=4000000\x0135=D\x01"),
    "huge group count": flood_of(b"B", LINES % 2_000_000_000 + b"58=x\x01"),
    "groups of 800,000 entries": flood_of(b"B", LINES % 800_000 + b"58=x\x01" * 800_000, 1),
    "ResendRequest flood": flood_of(b"2", b"7=1\x0116=0\x01", orders_first=50_000),
    "2,000 strangers": strangers(tls=False),
    "2,000 stalled TLS handshakes": strangers(tls=True),
    "replay of 1,000,000": replay,
    "2,000,000 orders": long_day,
}


def measure(name, loop):
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        command = [sys.executable, __file__, "--serve", folder, "--loop", loop]
        process = stack.enter_context(
            subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        )
        stack.callback(process.kill)
        bench = Bench(process, stack)
        before = bench.memory()
        with bench.watched():
            note = CASES[name](bench)
        cost = bench.memory("VmHWM") - before
    met = cost <= MOST_MIB and bench.longest_wait <= MOST_WAIT
    verdict = "" if met else "  MISSED"
    print(f"{name:31} {cost:5.1f} MiB {bench.longest_wait * 1000:6.0f} ms  {note}{verdict}", flush=True)
    return met


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the cases whose name has one of these")
    parser.add_argument("--loop", choices=("uvloop", "asyncio"), default="uvloop")
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    args = parser.parse_args()
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(8192, most_files), most_files))
    if args.serve:
        return serve(args.serve, args.loop)
    names = [name for name in CASES if not args.words or any(word in name for word in args.words)]
    if not names:
        parser.error(f"the cases are: {'; '.join(CASES)}")
    print(f"{'':31} {'cost':>9} {'neighbour':>9}")
    results = [measure(name, args.loop) for name in names]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
