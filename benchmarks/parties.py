"""The counterparties of a hub, for loopback. Like the load client, they parse little."""

import re
import socket
import time
from zlib import adler32

from benchmarks import load

REPORT = b"\x0135=8\x01"
ORDER_BODY = load.ORDER.removeprefix("35=D|").replace("|", "\x01").encode()
ORDER = b"128=VENUE\x01" + ORDER_BODY
FILL = b"37=O1|11=CL-20270105-000042|17=E1|150=F|39=2|55=ACME|54=2|32=2500|31=57.125|151=0|14=2500|".replace(
    b"|", b"\x01"
)
ON_BEHALF_OF = re.compile(rb"\x01115=([^\x01]*)\x01")
_PATIENCE = 60


class Party:
    """A connection that sends no Heartbeat by itself. It blocks, unless its socket is told otherwise."""

    def __init__(self, name: str, desk: str = "", next_out: int = 1) -> None:
        self.name, self.desk, self.next_out = name, desk, next_out
        self.address = f"128={name}\x01".encode() + (f"129={desk}\x01".encode() if desk else b"")
        """The header fields that send a message to this party."""
        self._ids = f"49={name}\x0156=BROKER\x01".encode() + (f"50={desk}\x01".encode() if desk else b"")
        self._partial = b""
        self._unsent = bytearray()

    def connect(self, port: int, *, narrow: bool = False) -> None:
        """Loopback's own buffers hold megabytes. A `narrow` line's are as small as a real network's."""
        self.socket = socket.socket()
        self.socket.settimeout(_PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if narrow:
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 1460)
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**15)
        self.socket.connect(("127.0.0.1", port))

    def log_on(self, port: int, extra: bytes = b"", *, narrow: bool = False, heartbeat: int = 0) -> "Party":
        self.connect(port, narrow=narrow)
        self.send(b"A", b"98=0\x01108=%d\x011137=9\x01%b" % (heartbeat, extra))
        self.expect(b"A")
        return self

    def log_out(self) -> None:
        self.send(b"5", b"")
        self.expect(b"5")
        self.socket.shutdown(socket.SHUT_WR)
        while self.socket.recv(4096):
            pass
        self.socket.close()

    def frame(self, msg_type: bytes, rest: bytes, seq_num: int = 0) -> bytes:
        """It takes the next number, unless it is given one."""
        if not seq_num:
            seq_num, self.next_out = self.next_out, self.next_out + 1
        body = b"35=%b\x0134=%d\x0152=%b\x01%b%b" % (msg_type, seq_num, stamp(), self._ids, rest)
        frame = b"8=FIXT.1.1\x019=%d\x01%b" % (len(body), body)
        # For input below 512 bytes of ASCII, the low half of Adler-32 is the sum of the bytes.
        total = sum(adler32(frame[at : at + 500], 0) for at in range(0, len(frame), 500))
        return b"%b10=%03d\x01" % (frame, total % 256)

    def send(self, msg_type: bytes, rest: bytes) -> None:
        self.socket.sendall(self.frame(msg_type, rest))

    def offer(self, data: bytes = b"") -> bool:
        """For a socket that does not block: write what it takes, and return whether that was all."""
        self._unsent += data
        try:
            if self._unsent:
                del self._unsent[: self.socket.send(self._unsent)]
        except BlockingIOError:
            pass
        return not self._unsent

    def read(self, most: int = 2**18) -> bytes:
        """Read once, and return the messages that this completed."""
        if not (data := self.socket.recv(most)):
            raise SystemExit(f"the hub dropped {self.name}")
        data = self._partial + data
        end = data.rfind(b"\x0110=", 0, max(len(data) - 4, 0))
        end = end + 8 if end >= 0 else 0
        self._partial = data[end:]
        return data[:end]

    def expect(self, msg_type: bytes) -> bytes:
        while not (messages := self.read()):
            pass
        if b"\x0135=%b\x01" % msg_type not in messages:
            raise SystemExit(
                f"{self.name} expected a message of type {msg_type!r}, and got {messages[:400]!r}"
            )
        return messages

    def fills_for(self, orders: bytes) -> bytes:
        """A venue's answers."""
        firms = ON_BEHALF_OF.findall(orders)
        if len(firms) != orders.count(b"\x0135=") or b"\x0135=j\x01" in orders:
            raise SystemExit(f"{self.name} got something other than orders: {orders[:400]!r}")
        return b"".join([self.frame(b"8", b"128=%b\x01%b" % (firm, FILL)) for firm in firms])


_stamps: dict[int, bytes] = {}


def stamp() -> bytes:
    if (second := int(time.time())) not in _stamps:
        _stamps[second] = time.strftime("%Y%m%d-%H:%M:%S", time.gmtime(second)).encode()
    return _stamps[second]
