"""A FIXT.1.1 load client for loopback. It encodes everything before the clock starts, and parses little."""

import selectors
import socket
import time
from datetime import UTC, datetime
from zlib import adler32

ORDER = (
    "35=D|11=CL-20270105-000042|453=2|448=FUNDX|447=D|452=1|448=ALGO-3|447=D|452=11|1=GLOBAL-EQ|21=1|55=ACME|"
    "48=US0000000018|22=4|54=2|60=20270105-09:15:00.250|38=2500|40=2|44=57.125|15=USD|59=0|"
)
_REPORT = b"\x0135=8\x01"
_REJECTS = (b"\x0135=3\x01", b"\x0135=j\x01", b"\x0135=5\x01")
_PATIENCE = 60


def snapshot(entries: int) -> str:
    levels = (
        f"269={n % 2}|270={57 + n / 200:.3f}|271={n * 50 + 100}|290={n // 2 + 1}|" for n in range(entries)
    )
    return f"35=W|262=BOOK-1|55=ACME|268={entries}|{''.join(levels)}"


class Client:
    def __init__(self, port: int, name: str = "CLIENT") -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=_PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.reports = 0
        self._name = name
        self._next_out = 1
        self._tail = b""
        self.socket.sendall(self.frames("35=A|98=0|108=30|141=Y|1137=9|", 1)[0])
        if b"\x0135=A\x01" not in self.socket.recv(4096):
            raise SystemExit("the engine refused the Logon")

    def frames(self, text: str, count: int) -> list[bytes]:
        msg_type, body = text.replace("|", "\x01").encode().split(b"\x01", 1)
        now = f"{datetime.now(UTC):%Y%m%d-%H:%M:%S}.000"
        ids = f"\x0149={self._name}\x0156=BROKER\x0152={now}\x0134=".encode()
        body_sum = sum(body)
        frames = []
        for seq_num in range(self._next_out, self._next_out + count):
            header = b"%b%b%d\x01" % (msg_type, ids, seq_num)
            head = b"8=FIXT.1.1\x019=%d\x01%b" % (len(header) + len(body), header)
            # For input this short, the low half of Adler-32 is the sum of the bytes.
            frames.append(b"%b%b10=%03d\x01" % (head, body, (adler32(head, 0) + body_sum) % 256))
        self._next_out += count
        return frames

    def read(self) -> int:
        """Read once, and return how many ExecutionReports came."""
        data = self.socket.recv(2**20)
        text, self._tail = self._tail + data, (self._tail + data[-5:])[-5:]
        count = text.count(_REPORT)
        if not data or (text.count(b"\x0135=") > count and any(reject in text for reject in _REJECTS)):
            raise SystemExit(f"the engine refused a message or left: {text[-400:]!r}")
        self.reports += count
        return count

    def round_trip(self, frame: bytes) -> float:
        """Microseconds from sending an order to its report."""
        started = time.perf_counter()
        self.socket.sendall(frame)
        while not self.read():
            pass
        return (time.perf_counter() - started) * 1e6


def throughput(clients: list[Client], text: str, count: int, window: int, every: int = 1) -> float:
    """Messages a second, after a tenth as warm-up. Each client sends `count`, with `window` unanswered."""
    selector = selectors.DefaultSelector()
    plans = {client: (client.frames(text, count), client.reports) for client in clients}
    sent = dict.fromkeys(clients, 0)

    def top_up(client: Client) -> None:
        frames, earlier = plans[client]
        limit = min(count, (client.reports - earlier) * every + window)
        client.socket.sendall(b"".join(frames[sent[client] : limit]))
        sent[client] = limit

    for client in clients:
        selector.register(client.socket, selectors.EVENT_READ, client)
        top_up(client)
    total, answered, warm = len(clients) * (count // every), 0, None
    while answered < total:
        if not (ready := selector.select(_PATIENCE)):
            raise SystemExit("the engine stopped answering")
        for key, _ in ready:
            answered += key.data.read()
            top_up(key.data)
        if warm is None and answered >= total // 10:
            warm = time.perf_counter(), answered
    assert warm is not None
    return (total - warm[1]) * every / (time.perf_counter() - warm[0])
