"""Kills a real engine under load, and judges it from the outside.

`crash` does it all, for any scenario and store url. For other stories, such as a standby, use its parts:

    async with Witness("initiator") as witness:
        settings = write_settings(folder, url, witness)
        async with Broker(settings) as owner:
            await witness.progress()
            async with Broker(settings):
                await owner.kill()
                await witness.settle()
"""

import asyncio
import json
import random
import signal
import sys
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from tests.faults.peer import ROLES
from tests.faults.venue import GapFillingVenue, ResettingVenue
from tests.faults.witness import PostWitness, Witness

__all__ = ["ROLES", "SCENARIOS", "Broker", "Witness", "crash", "write_settings"]

SCENARIOS = {"replies": Witness, "posts": PostWitness, "gap-fills": GapFillingVenue, "resets": ResettingVenue}


async def crash(url, folder, *, role, kills, scenario="replies", seed=0, planted=None, **store):
    """Kill an engine of this role `kills` times. Returns its counterparty, once that has found nothing wrong.

    `planted` names a function of planted.py.
    """
    chance, folder = random.Random(seed), Path(folder)
    async with (
        SCENARIOS[scenario](role) as peer,
        Lives(peer.program, write_settings(folder, url, peer, **store), planted) as lives,
    ):
        early_kills = 0
        for life in range(kills + 1):
            write_settings(folder, url, peer, peer.next_life(folder, chance), **store)
            async with lives.one():
                if life < kills:
                    early = await _random_moment(peer, chance)
                else:
                    await peer.progress()
                    await peer.settle()
            peer.set_aside += _judge_log(lives.news(), early_kills)
            early_kills = early_kills + 1 if life < kills and early else 0
    return peer


async def _random_moment(peer, chance):
    """Returns True if it may be before the end of the recovery from the kill before."""
    luck = chance.random()
    if luck < 0.05:
        await asyncio.sleep(chance.uniform(0, 0.1))
    elif luck < 0.3:
        await peer.connection()
        await asyncio.sleep(chance.uniform(0, 0.01 if luck < 0.2 else 0.05))
    else:
        await peer.progress()
        await asyncio.sleep(chance.uniform(0, 0.15))
    return luck < 0.3


def _judge_log(lines, early_kills):
    """Returns how many messages were rightly set aside. Any other error that was not planned is a fault."""
    errors = [line for line in lines if "[error" in line and "will be tried again" not in line]
    # Three deaths can find one message in its handler only if the last two cut recoveries short.
    excused = [line for line in errors if early_kills >= 2 and "died 3 times in its handler" in line][:1]
    assert errors == excused, errors[:5]
    return len(excused)


def write_settings(folder, url, witness, session=None, **store):
    """Settings for an engine that faces `witness`. `session` and `store` have further keys."""
    path = Path(folder) / "broker.toml"
    role = "listen" if witness.role == "acceptor" else "reconnect_interval = 0.02\nconnect"
    path.write_text(
        f"[store]\n{_toml({'url': url, **store})}[sessions.peer]\n{_toml(session or {})}"
        'sender_comp_id = "ENGINE"\ntarget_comp_id = "PEER"\nversion = "FIX.4.4"\n'
        f'{role} = "127.0.0.1:{witness.port}"\n'
    )
    return path


def _toml(keys):
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


class Lives:
    """lives.py, which runs `program` in one process after another."""

    def __init__(self, program, settings, planted):
        here = Path(__file__).parent
        self._command = [here / "lives.py", here / program, settings, *filter(None, [planted])]
        self._log = settings.with_suffix(".log")
        self._read = 0

    async def __aenter__(self):
        with self._log.open("ab") as log:
            pipe = asyncio.subprocess.PIPE
            self._process = await asyncio.create_subprocess_exec(
                sys.executable, *self._command, stdin=pipe, stdout=pipe, stderr=log
            )
        if not await self._process.stdout.readline():
            await self._process.communicate(b"")
            raise AssertionError(self._log.read_text())
        return self

    async def __aexit__(self, kind, error, traceback):
        self._process.stdin.close()
        await self._process.wait()
        if error is not None:
            error.add_note(self._log.read_text()[-2000:])

    @asynccontextmanager
    async def one(self):
        """A new process, which is killed on leaving."""
        self._process.stdin.write(b"start\n")
        yield
        self._process.stdin.write(b"kill\n")
        code = int(await self._process.stdout.readline())
        assert code == -signal.SIGKILL, f"the engine ended by itself, with {code}"

    def news(self):
        """The lines of the log since the last call."""
        with self._log.open("rb") as log:
            log.seek(self._read)
            text = log.read()
        self._read += len(text)
        return text.decode().splitlines()


class Broker:
    """broker.py in a process of its own, which is killed on leaving. Its output is added to `log`."""

    def __init__(self, settings):
        self.settings = settings
        self.log = settings.with_suffix(".log")

    async def __aenter__(self):
        with self.log.open("ab") as log:
            program = Path(__file__).with_name("broker.py")
            self.process = await asyncio.create_subprocess_exec(
                sys.executable, program, self.settings, stdout=log, stderr=log
            )
        return self

    async def __aexit__(self, kind, error, traceback):
        await self.kill()
        if error is not None:
            error.add_note(self.log.read_text()[-2000:])

    async def kill(self):
        with suppress(ProcessLookupError):
            self.process.kill()
        await self.process.wait()
