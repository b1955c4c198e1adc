"""Runs the whole gateway on this machine: python examples/gateway/run.py

The venue, the hub and two clients are four processes on free loopback ports, with their stores in a
temporary folder. It ends when the clients have their answers.
"""

import asyncio
import os
import secrets
import socket
import sys
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path


def free_addresses() -> list[str]:
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as two:
        return [f"127.0.0.1:{each.getsockname()[1]}" for each in (one, two)]


@asynccontextmanager
async def running(name: str, command: str, *, until: str = "", **env: str) -> AsyncIterator[None]:
    """Starts a program, and waits until it says `until` or ends. Its lines are shown under its name."""
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-u", *command.split()),
        cwd=Path(__file__).parent,
        env=os.environ | env,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )

    async def show(until: str = "") -> bool:
        while process.stdout and (line := (await process.stdout.readline()).decode()):
            print(f"{name:<6}| {line}", end="", flush=True)
            if until and until in line:
                return True
        return False

    showing = None
    try:
        if not await show(until) and await process.wait():
            raise ChildProcessError(f"{name} failed")
        showing = asyncio.create_task(show())
        yield
    finally:
        with suppress(ProcessLookupError):
            process.terminate()
        await (showing or show())
        await process.wait()


async def main(data: str) -> None:
    hub, venue = free_addresses()
    passwords = {firm: secrets.token_hex(16) for firm in ("ALPHA", "BETA")}
    os.environ.update({f"{firm}_PASSWORD": password for firm, password in passwords.items()})
    os.environ.update(DATA=data, HUB_LISTEN=hub, VENUE_LISTEN=venue, VENUE_ADDRESS=venue)
    async with (
        asyncio.timeout(90),
        running("VENUE", "-m fixengine run venue.toml --app venue:setup", until="listening"),
        running("HUB", "-m fixengine run hub.toml --app risk:setup", until="logged on"),
        running("ALPHA", f"client.py ALPHA {hub}", PASSWORD=passwords["ALPHA"]),
        running("BETA", f"client.py BETA {hub}", PASSWORD=passwords["BETA"]),
    ):
        pass


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, suppress(KeyboardInterrupt):
        try:
            asyncio.run(main(folder))
        except (ChildProcessError, TimeoutError) as error:
            sys.exit(str(error) or "The example did not finish in time")
