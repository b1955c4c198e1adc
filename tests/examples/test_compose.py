"""docker-compose.yml, as far as it can be proved without building an image."""

import asyncio
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections import defaultdict
from http.client import HTTPConnection

import pytest

from tests.examples.test_gateway import ANSWERS, GATEWAY
from tests.gateway.processes import ROOT
from tests.postgres import PASSWORD
from tests.support import eventually

COMPOSE = ROOT / "docker-compose.yml"
SECRETS = {
    "POSTGRES_PASSWORD": PASSWORD,
    "ADMIN_TOKEN": "token-of-the-admin",
    "ALPHA_PASSWORD": "secret-of-alpha",
    "BETA_PASSWORD": "secret-of-beta",
}


@pytest.fixture
def services():
    return pytest.importorskip("yaml").safe_load(COMPOSE.read_text())["services"]


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="needs docker-compose")
def test_the_file_is_valid_and_will_not_start_without_its_secrets():
    def config(secrets):
        command = ["docker-compose", "-f", COMPOSE, "config", "-q"]
        return subprocess.run(
            command, env={"PATH": os.environ["PATH"], **secrets}, capture_output=True, text=True
        )

    assert (valid := config(SECRETS)).returncode == 0, valid.stderr
    assert "ADMIN_TOKEN" in config(SECRETS | {"ADMIN_TOKEN": ""}).stderr


def test_nothing_runs_as_root_holds_a_secret_or_is_open_to_other_machines(services):
    image = (ROOT / "Dockerfile").read_text().rpartition("\nFROM ")[2]
    assert re.search(r"^USER [1-9]", image, re.MULTILINE) and "\nHEALTHCHECK " in image
    assert not re.search("PASSWORD|TOKEN", image)
    for service in services.values():
        assert "build" in service or service["user"] == "postgres"
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        for name, value in service["environment"].items():
            assert re.fullmatch(r"\$\{\w+:\?.*\}", value) or not re.search("PASSWORD|TOKEN", name)


class Stack:
    """Runs each service's own command in /app's place. Only hosts and ports change, all to loopback."""

    def __init__(self, services, programs, postgres):
        self.ports = defaultdict(programs.port, {("postgres", "5432"): postgres.port})
        self._services, self._programs, self._database = services, programs, postgres.database
        self._bin = programs.folder / "bin"
        self._bin.mkdir()
        for name, arguments in (("python", ""), ("fixengine", "-P -m fixengine")):
            (self._bin / name).write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} {arguments} "$@"\n')
            (self._bin / name).chmod(0o755)

    def up(self, name):
        return self._start(name, self._services[name]["command"])

    async def healthy(self, name):
        kind, *command = self._services[name]["healthcheck"]["test"]
        assert kind == "CMD"
        return await self._start(name, command).ends() == 0

    def ready(self, name):
        connection = HTTPConnection("127.0.0.1", self.ports[name, "9880"], timeout=30)
        try:
            connection.request("GET", "/readyz")
            return connection.getresponse().status == 200
        finally:
            connection.close()

    def _start(self, name, command):
        data = self._programs.folder / name
        data.mkdir(exist_ok=True)
        env = {key: self._local(name, value) for key, value in self._services[name]["environment"].items()}
        env |= {"DATA": str(data), "PATH": f"{self._bin}{os.pathsep}{os.defpath}"}
        return self._programs.start(*(self._local(name, word) for word in command), folder=GATEWAY, env=env)

    def _local(self, name, text):
        def address(match):
            host, port = match.groups()
            assert host in (*self._services, "0.0.0.0", "127.0.0.1")
            return f"127.0.0.1:{self.ports[host if host in self._services else name, port]}"

        text = re.sub(r"([\w.-]+):(\d+)", address, re.sub(r"/fix$", f"/{self._database}", text))
        return re.sub(r"\$\{(\w+):\?.*?\}", lambda match: SECRETS[match[1]], text)


async def test_the_services_commands_trade_and_survive_the_loss_of_a_hub(services, programs, postgres):
    pytest.importorskip("aiohttp")
    assert set(services) == {"postgres", "venue", "hub-a", "hub-b", "alpha", "beta"}
    stack = Stack(services, programs, postgres)
    venue, first = stack.up("venue"), stack.up("hub-a")
    await first.says("listening")
    second, alpha, beta = stack.up("hub-b"), stack.up("alpha"), stack.up("beta")

    async def trading():
        before = {client: client.output for client in (alpha, beta)}
        for client, texts in ((alpha, ANSWERS), (beta, ("LastQty 100", "was refused"))):
            for text in texts:
                await client.says(text, times=before[client].count(text) + 1)

    await trading()
    await second.says("standing by")
    async with asyncio.timeout(60):
        for name in ("venue", "hub-a", "hub-b"):
            while not await stack.healthy(name):
                await asyncio.sleep(0.1)
    assert [stack.ready(name) for name in ("hub-a", "hub-b")] == [True, False]

    first.kill()
    assert not await stack.healthy("hub-a")
    await eventually(lambda: stack.ready("hub-b"), 60)
    for client in (alpha, beta):
        await client.says("logged on", times=2)
    await trading()

    for program in (alpha, beta, second, venue):
        assert await program.stop() == 0, program.output
    assert second.output.count("the peer logged out") == 2
    for program in (alpha, beta, first, second, venue):
        assert "Traceback" not in program.output
        assert not [secret for secret in SECRETS.values() if secret in program.output]
