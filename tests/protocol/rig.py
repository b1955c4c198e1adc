"""An engine in either role, facing a scripted counterparty over a real socket."""

import pytest

from fixengine.events import Disconnected, Event, LogonRefused
from fixengine.testing import Counterparty
from tests.support import eventually, make_engine, order, order_text, record

as_acceptor = pytest.mark.parametrize("role", ["acceptor"])
as_initiator = pytest.mark.parametrize("role", ["initiator"])


class Rig:
    """In either role, a connection is made only by `connect`, `logon` or `refused`."""

    def __init__(self, role, version="FIX.4.4", **settings):
        self.initiates = role == "initiator"
        self.peer = Counterparty(version, begin_string=settings.get("begin_string"), timeout=30)
        self._settings = {"version": version, "logon_timeout": 60, **settings}
        self._events = []
        self._ended = 0

    async def __aenter__(self):
        if self.initiates:
            self._settings |= {"connect": await self.peer.listen(), "reconnect_interval": 0.01}
        self.engine = make_engine(**self._settings)
        self.session = self.engine.sessions["peer"]
        self.received = record(self.engine, "*")

        @self.engine.on(Event)
        async def note(session, event):
            self._events.append(event)
            if self.initiates and isinstance(event, Disconnected | LogonRefused):
                await session.logout()

        if self.initiates:
            await self.session.logout()
        await self.engine.__aenter__()
        return self

    async def __aexit__(self, *exc_info):
        await self.peer.__aexit__()
        await self.engine.__aexit__(None, None, None)

    @property
    def numbers(self):
        return self.session.next_in, self.session.next_out

    def events(self, *kinds):
        return [event for event in self._events if isinstance(event, kinds)]

    async def event(self, kind, count=1):
        await eventually(lambda: len(self.events(kind)) >= count)
        return self.events(kind)[count - 1]

    async def connect(self):
        await self.session.logon()
        await (self.peer.accept() if self.initiates else self.peer.connect(self.session.address))

    async def logon(self, fields=""):
        """Returns the engine's Logon."""
        await self.connect()
        logon = await self.peer.logon(fields)
        await eventually(lambda: self.session.logged_on)
        return logon

    async def refused(self, logon):
        """Send this as the counterparty's Logon, expecting no Logon in return."""
        await self.connect()
        if self.initiates:
            await self.peer.expect("35=A")
        await self.peer.send(logon)

    async def ended(self):
        """The event for the end of the present connection."""
        self._ended += 1
        await eventually(lambda: len(self.events(Disconnected, LogonRefused)) >= self._ended)
        return self.events(Disconnected, LogonRefused)[self._ended - 1]

    async def drop(self):
        self.peer.drop()
        return await self.ended()

    async def in_step(self):
        """The engine has read all that came before, expects the right number and has nothing else to say."""
        await self.peer.send("35=1|112=PING")
        return await self.peer.expect("35=0|112=PING|43=!")

    async def orders(self, count):
        """The ClOrdIDs that have reached the handler, once there are so many."""
        await eventually(lambda: len(self.received) >= count)
        return [message[11] for message in self.received]

    async def deliver(self, text):
        """The message as the handler gets it."""
        count = len(self.received)
        await self.peer.send(text)
        await self.in_step()
        await eventually(lambda: len(self.received) > count)
        return self.received[count]

    async def send_orders(self, *names):
        for name in names:
            await self.session.send(order(name))
        return [await self.peer.expect(f"35=D|11={name}") for name in names]

    async def receive_orders(self, *names):
        await self.peer.send(*map(order_text, names))


def gap_fill(seq_num, new_seq_no):
    return f"35=4|34={seq_num}|43=Y|123=Y|36={new_seq_no}"


def framed(fields, length=b"%d"):
    """A frame with exactly these fields in this order."""
    content = fields.replace("|", "\x01").encode()
    frame = b"8=FIX.4.4\x019=%b\x01%b" % (length % len(content), content)
    return b"%b10=%03d\x01" % (frame, sum(frame) % 256)


def wire(message):
    return bytes(message).decode("latin-1").replace("\x01", "|")
