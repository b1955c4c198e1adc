"""Settings that either engine can read, and QuickFIX in a process of its own."""

import asyncio
import json
import sys
from pathlib import Path

from fixengine import decode
from fixengine.codec import Decoder, Encoder
from fixengine.dictionary import FIXT, Catalog, begin_string_of
from tests.interop import quickfix_xml
from tests.interop.messages import FIELDS, VERSIONS
from tests.support import eventually

OPPOSITE = {"acceptor": "initiator", "initiator": "acceptor"}
_PATIENCE = 60


class Side:
    """One party's .cfg, with a session for each version."""

    def __init__(self, folder, role, port, versions):
        self.role, self.path = role, folder / f"{role}.cfg"
        self._ids = {v: [f"{r.upper()}{VERSIONS.index(v)}" for r in (role, OPPOSITE[role])] for v in versions}
        lines = [
            "[DEFAULT]",
            f"ConnectionType={role}",
            *(
                ["SocketAcceptHost=127.0.0.1", f"SocketAcceptPort={port}", "AllowedRemoteAddresses=127.0.0.1"]
                if role == "acceptor"
                else ["SocketConnectHost=127.0.0.1", f"SocketConnectPort={port}", "ReconnectInterval=1"]
            ),
            f"FileStorePath={folder / role}",
            "NonStopSession=Y",
            "HeartBtInt=60",
            "LogonTimeout=60",
            "LogoutTimeout=30",
        ]
        for version, (sender, target) in self._ids.items():
            lines += ["[SESSION]", f"BeginString={begin_string_of(version)}"]
            lines += [f"SenderCompID={sender}", f"TargetCompID={target}"]
            if begin_string_of(version) == FIXT:
                lines += [f"DefaultApplVerID={version}", f"TransportDataDictionary={folder / FIXT}.xml"]
                lines += [f"AppDataDictionary.{other}={folder / other}.xml" for other in VERSIONS]
            else:
                lines += [f"DataDictionary={folder / version}.xml"]
        self.path.write_text("\n".join(lines) + "\n")

    def name(self, version="FIX.5.0SP2"):
        sender, target = self._ids[version]
        return f"{begin_string_of(version)}:{sender}->{target}"


def write_dictionaries(folder):
    for version in (FIXT, *VERSIONS):
        quickfix_xml.write(version, {*FIELDS, "j"}, folder / f"{version}.xml")


class QuickFix:
    def __init__(self, side):
        self.side = side
        self._events = []

    async def __aenter__(self):
        script = Path(__file__).with_name("quickfix_app.py")
        self._process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", script, self.side.path, self.side.role),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
        )
        self._listening = asyncio.create_task(self._listen())
        await self.wait("done")
        return self

    async def __aexit__(self, *exc_info):
        if self._process.returncode is None:
            self._process.kill()
        await self.stop()
        await self._listening
        print(*self._events, sep="\n")

    async def stop(self):
        self._process.stdin.close()
        await asyncio.wait_for(self._process.wait(), _PATIENCE)

    def seen(self, event):
        return [text for kind, _, text in self._events if kind == event]

    def messages(self, event="app", msg_type=""):
        return [decode(text.encode()) for text in self.seen(event) if f"\x0135={msg_type}" in text]

    def last_app(self, version):
        """As QuickFIX wrote it out again, from what it had parsed."""
        decoder = Decoder(Catalog(begin_string_of(version)), version)
        return decoder.decode(self.seen("app")[-1].encode()).message

    async def wait(self, event, count=1):
        await eventually(lambda: len(self.seen(event)) >= count or self._listening.done(), _PATIENCE)
        assert len(self.seen(event)) >= count, "QuickFIX has ended"

    async def do(self, command, *arguments, version="FIX.5.0SP2"):
        done = len(self.seen("done"))
        self._process.stdin.write(json.dumps([command, self.side.name(version), *arguments]).encode() + b"\n")
        await self.wait("done", done + 1)

    async def send(self, message, version="FIX.5.0SP2"):
        transport = begin_string_of(version)
        encoder = Encoder(Catalog(transport), version, {49: "X", 56: "Y"})
        frame = encoder.seal(encoder.draft(message), 1, 0)
        await self.do("send", frame.decode(), transport, message.version, version=version)

    async def _listen(self):
        async for line in self._process.stdout:
            self._events.append(json.loads(line))
