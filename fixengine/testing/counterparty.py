"""A counterparty that does only what the test says."""

import asyncio
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime
from ssl import SSLContext
from typing import Any, Self

from fixengine.codec import Decoder, Encoder, Framer, Garbled, Leniency, Message
from fixengine.dictionary import Catalog, Dictionary
from fixengine.dictionary.versions import APPL_VER_IDS, FIXT, SP2, begin_string_of
from fixengine.dictionary.with_packs import with_packs
from fixengine.dispatch.sendable import Sendable
from fixengine.protocol.rejects import REJECT_TYPES
from fixengine.session.endpoint import Endpoint
from fixengine.session.session import Session
from fixengine.settings import Address
from fixengine.testing import script
from fixengine.testing.failures import Watch, note_reject, report

_MAX_MESSAGE_SIZE = 2**28


class Counterparty:
    """The other end of a session, scripted. It never sends a Heartbeat or an answer on its own.

    A message is a `Message`, a model, or text such as "35=D|11=A1|55=ZED", which is sent unchecked.
    A wait that lasts longer than `timeout` seconds, like any mismatch, raises AssertionError.
    """

    def __init__(
        self,
        version: str = "FIX.4.4",
        *,
        sender_comp_id: str = "PEER",
        target_comp_id: str = "ENGINE",
        begin_string: str | None = None,
        extension_packs: bool = False,
        timeout: float = 10.0,
    ) -> None:
        self.next_out = 1
        """The MsgSeqNum of its next message."""
        self.timeout = timeout
        self._version = version
        own = {SP2: with_packs()} if extension_packs else {}
        self._catalog = Catalog(begin_string or begin_string_of(version), own)
        self._ids: dict[int | str, str] = {49: sender_comp_id, 56: target_comp_id}
        self._address: Address | None = None
        self._initiator: Endpoint | None = None
        self._watch: Watch | None = None
        self._server: asyncio.Server | None = None
        self._callers: asyncio.Queue[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = asyncio.Queue()
        self._line: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None
        self._framer = Framer(_MAX_MESSAGE_SIZE)
        self._frames: deque[bytes | Garbled] = deque()
        self._decoder = Decoder(self._catalog, version, Leniency(unvalidated=True))

    @classmethod
    def facing(cls, session: Session) -> Self:
        """The counterparty of a running session, which knows its ids and its dictionaries.

        It connects to an acceptor. An initiator is made to connect to it, in place of its own addresses.
        """
        settings = session.settings
        peer = cls(
            settings.version,
            sender_comp_id=settings.target_comp_id,
            target_comp_id=settings.sender_comp_id,
            begin_string=settings.begin_string,
        )
        peer._address = session.address
        peer._initiator = session._endpoint if settings.connect else None
        peer._watch = Watch.of(session._endpoint.handlers)
        peer._catalog.own.update(session._endpoint.dialect.catalog.own)
        extra = {
            50: settings.target_sub_id,
            142: settings.target_location_id,
            57: settings.sender_sub_id,
            143: settings.sender_location_id,
        }
        peer._ids.update({tag: value for tag, value in extra.items() if value})
        return peer

    async def connect(self, address: tuple[str, int] | None = None, *, ssl: SSLContext | None = None) -> None:
        """Open a connection to an acceptor, by default the last one. The numbers carry on."""
        self._address = Address(*address) if address else self._address
        if self._address is None:
            raise ValueError("give an address, or start the engine before Counterparty.facing")
        host = self._address.host or "127.0.0.1"
        self._use(await asyncio.open_connection(host, self._address.port, ssl=ssl))

    async def listen(self, *, ssl: SSLContext | None = None) -> str:
        """Listen on a free loopback port. Returns the address for an initiator's `connect` setting."""
        self._server = await asyncio.start_server(
            lambda *line: self._callers.put_nowait((line[0], line[1])), "127.0.0.1", 0, ssl=ssl
        )
        return str(self._listening_at())

    async def accept(self) -> None:
        """Take the initiator's next connection."""
        if self._initiator is not None and self._callers.empty():
            if self._server is None:
                await self.listen()
            self._initiator.connect_to(self._listening_at())
        try:
            self._use(await asyncio.wait_for(self._callers.get(), self.timeout))
        except TimeoutError:
            raise AssertionError(f"nobody connected within {self.timeout:g} s") from None

    async def logon(self, fields: str = "") -> Message:
        """Connect or accept if need be, and exchange Logons. Returns the engine's.

        `fields`, such as "108=5|141=Y", add to or replace those of our Logon.
        """
        listening = self._server is not None or self._initiator is not None
        if self._line is None:
            await (self.accept() if listening else self.connect())
        theirs = await self.expect("35=A") if listening else None
        logon = {"35": b"A", "98": b"0", "108": b"30"}
        if self._catalog.begin_string == FIXT:
            logon["1137"] = APPL_VER_IDS[self._version].encode()
        if theirs is not None and self._initiator is not None:
            logon |= {str(tag): theirs.data(tag) for tag in (108, 141) if tag in theirs}
            self.next_out = 1 if theirs.get(141) == "Y" else self.next_out
        await self.send(script.join(list((logon | dict(self._parse(fields))).items())))
        return theirs if theirs is not None else await self.expect("35=A")

    def frame(self, message: str | bytes | Message | Sendable) -> bytes:
        """The bytes that `send` would write. This takes the next number, unless the text has its own 34.

        In text, 8, 34, 49, 52 and 56 replace the defaults, and a value of ! leaves the field out.
        """
        if not isinstance(message, str | bytes):
            encoder = Encoder(self._catalog, self._version, self._ids)
            draft = encoder.draft(message if isinstance(message, Message) else message.to_message())
            self.next_out += 1
            return encoder.seal(draft, self.next_out - 1, int(datetime.now(UTC).timestamp() * 1e9))
        fields = self._parse(message)
        stamp = f"{datetime.now(UTC):%Y%m%d-%H:%M:%S.%f}"[: 21 if self._version > "FIX.4.1" else 17]
        defaults = {8: self._catalog.begin_string, 35: "!", 34: str(self.next_out), 52: stamp, **self._ids}
        header = {str(tag): value.encode() for tag, value in defaults.items()}
        self.next_out += all(tag != "34" for tag, _ in fields)
        unset = set(header)
        rest = []
        for tag, value in fields:
            if tag in unset:
                unset.remove(tag)
                header[tag] = value
            else:
                rest.append((tag, value))
        begin_string = header.pop("8")
        body = script.join([field for field in (*header.items(), *rest) if field[1] != b"!"])
        frame = b"8=%b\x019=%d\x01%b" % (begin_string, len(body), body)
        return b"%b10=%03d\x01" % (frame, sum(frame) % 256)

    async def send(self, *messages: str | bytes | Message | Sendable) -> None:
        """Send messages, in one write."""
        await self.send_raw(b"".join(map(self.frame, messages)))

    async def send_raw(self, data: bytes) -> None:
        """Write bytes as they are."""
        writer = self._connected()[1]
        writer.write(data)
        await writer.drain()

    def skip(self, count: int = 1) -> None:
        """Leave a gap, as if messages had been lost."""
        self.next_out += count

    async def expect(self, fields: str = "", **named: object) -> Message:
        """The next message, which must have these fields: "35=8|OrdStatus=0|OrderID=*|58=!", or ClOrdID="A1".

        * is any value and ! is absent. Heartbeats that answer no TestRequest are passed over, unless
        the text asks for 35=0.
        """
        __tracebackhide__ = True
        given = [(name, Message("0", {name: value}).data(name)) for name, value in named.items()]
        expected = script.by_tag(script.parse(fields) + given, self._dictionaries(), strict=True)
        fields = "|".join(filter(None, [fields, script.show(script.join(given))[:-1]]))
        try:
            async with asyncio.timeout(self.timeout):
                frame = await self._next(heartbeats=("35", b"0") in expected and "112" not in dict(expected))
        except TimeoutError:
            raise AssertionError(f"expected {fields}, but nothing came within {self.timeout:g} s") from None
        if frame is None:
            raise AssertionError(f"expected {fields}, but the connection closed")
        if lines := script.differences(expected, frame, *self._dictionaries()):
            raise AssertionError("\n  ".join([f"expected {fields}", f"got {script.show(frame)}", *lines]))
        received = self._decoder.decode(frame)
        if isinstance(received, Garbled):
            raise AssertionError(f"the engine sent a garbled message: {received.reason}")
        if received.msg_type in REJECT_TYPES:
            note_reject(received.message)
        return received.message

    async def expect_nothing(self, seconds: float = 0.2) -> None:
        """The connection stays open and quiet, Heartbeats aside."""
        __tracebackhide__ = True
        with suppress(TimeoutError):
            frame = await asyncio.wait_for(self._next(heartbeats=False), seconds)
            raise AssertionError(f"expected nothing, got {script.show(frame) if frame else 'a disconnect'}")

    async def expect_disconnect(self) -> None:
        """The engine closes the connection without another message, Heartbeats aside."""
        __tracebackhide__ = True
        try:
            frame = await asyncio.wait_for(self._next(heartbeats=False), self.timeout)
        except TimeoutError:
            raise AssertionError(f"still connected after {self.timeout:g} s") from None
        if frame is not None:
            raise AssertionError(f"expected a disconnect, got {script.show(frame)}")
        self.drop()

    def drop(self) -> None:
        """Cut the line, with no Logout."""
        line, self._line = self._line, None
        if line is not None:
            line[1].transport.abort()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exc_info: Any) -> None:
        __tracebackhide__ = True
        self.drop()
        if self._server is not None:
            self._server.close()
        while not self._callers.empty():
            self._callers.get_nowait()[1].transport.abort()
        if self._watch is not None:
            report([self._watch], exc_info[1] if exc_info else None, silent_too=False)

    def _listening_at(self) -> Address:
        assert self._server is not None
        return Address("127.0.0.1", self._server.sockets[0].getsockname()[1])

    def _dictionaries(self) -> tuple[Dictionary, ...]:
        catalog = self._catalog
        return catalog.transport, catalog.application(self._version), *catalog.own.values()

    def _parse(self, text: str | bytes) -> script.Fields:
        return script.by_tag(script.parse(text), self._dictionaries(), strict=False)

    def _use(self, line: tuple[asyncio.StreamReader, asyncio.StreamWriter]) -> None:
        self.drop()
        self._line, self._framer = line, Framer(_MAX_MESSAGE_SIZE)
        self._frames.clear()

    def _connected(self) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        if self._line is None:
            raise AssertionError("the counterparty is not connected")
        return self._line

    async def _next(self, *, heartbeats: bool) -> bytes | None:
        while True:
            while not self._frames:
                try:
                    data = await self._connected()[0].read(2**16)
                except ConnectionError:
                    return None
                if not data:
                    return None
                self._frames.extend(self._framer.feed(data))
            frame = self._frames.popleft()
            if isinstance(frame, Garbled):
                raise AssertionError(f"the engine sent a garbled message: {frame.reason}")
            if heartbeats or frame.split(b"\x01", 3)[2] != b"35=0" or b"\x01112=" in frame:
                return frame
