"""Real processes for tests: `from tests.gateway.processes import programs`."""

import asyncio
import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


class Program:
    """A process whose standard output and error go to one file."""

    def __init__(self, command, folder, log, env):
        self._log = log
        paths = {"PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))}
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                list(map(str, command)),
                cwd=folder,
                env=os.environ | paths | {"PYTHONUNBUFFERED": "1"} | env,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    @property
    def output(self):
        return self._log.read_text()

    @property
    def events(self):
        """Its complete log lines, if it logs JSON."""
        return [json.loads(line) for line in self.output.split("\n")[:-1] if line.startswith("{")]

    async def says(self, text, times=1, timeout=60):
        await self._until(lambda: self.output.count(text) >= times, timeout, f"say {text!r}")

    async def ends(self, timeout=60):
        """Returns the exit status."""
        await self._until(lambda: self.process.poll() is not None, timeout, "end")
        return self.process.returncode

    def signal(self, number):
        self.process.send_signal(number)

    async def stop(self):
        self.signal(signal.SIGTERM)
        return await self.ends()

    def kill(self):
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()

    async def _until(self, condition, timeout, what):
        loop = asyncio.get_running_loop()
        deadline = loop.time() + timeout
        while not condition():
            if self.process.poll() is not None or loop.time() > deadline:
                assert condition(), f"{self.process.args} did not {what}:\n{self.output[-4000:]}"
            await asyncio.sleep(0.01)


class Programs:
    """Starts processes in one folder, and kills those that are left at the end."""

    def __init__(self, folder):
        self.folder = folder
        self._started = []
        self._ports = []

    def start(self, *command, folder=None, env=None):
        log = self.folder / f"output-{len(self._started)}.log"
        self._started.append(Program(command, folder or self.folder, log, env or {}))
        return self._started[-1]

    def python(self, *arguments, **options):
        return self.start(sys.executable, *arguments, **options)

    def fixengine(self, *arguments, **options):
        return self.python("-m", "fixengine", *arguments, **options)

    def port(self):
        """A loopback port that stays ours while no process listens on it."""
        holder = socket.socket()
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        self._ports.append(holder)
        port = holder.getsockname()[1]
        if sys.platform != "linux":  # Only Linux lets a listener share it.
            holder.close()
        return port

    def close(self):
        for program in self._started:
            program.kill()
        for holder in self._ports:
            holder.close()


@pytest.fixture
def programs(tmp_path):
    started = Programs(tmp_path)
    yield started
    started.close()
