"""A throw-away PostgreSQL for tests: `from tests.postgres import postgres`, or name it as a plugin.

Each test gets an empty database of its own in a cluster that only this process uses.
"""

import itertools
import os
import pwd
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import pytest

PASSWORD = "plum-42"
_SETTINGS = """
listen_addresses = '127.0.0.1'
unix_socket_directories = ''
shared_buffers = 32MB
fsync = off  # The tests kill processes, never the machine.
"""
_names = itertools.count(1)
_clusters: list["Cluster"] = []


class Cluster:
    def __init__(self, binaries: Path, folder: Path) -> None:
        self._binaries = binaries
        self._folder = folder
        self._account = {}
        self.running = False
        self.port = _unused_port()
        (folder / "password").write_text(PASSWORD)
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root.
            user = pwd.getpwnam("nobody")
            self._account = {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}
            for path in (folder, folder / "password"):
                os.chown(path, user.pw_uid, user.pw_gid)
        options = ["--auth=password", "--pwfile=password", "--encoding=UTF8", "--no-locale", "--no-sync"]
        self._run("initdb", "-D", "data", "-U", "fix", *options)
        with (folder / "data" / "postgresql.conf").open("a") as settings:
            settings.write(f"{_SETTINGS}port = {self.port}\n")

    def start(self) -> None:
        if not self.running:
            self._run("pg_ctl", "-D", "data", "-l", "log", "-w", "start")
            self.running = True

    def stop(self, mode: str) -> None:
        if self.running:
            self._run("pg_ctl", "-D", "data", "-m", mode, "-w", "stop")
            self.running = False

    def url(self, database: str) -> str:
        return f"postgresql://fix:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def sql(self, database: str, statement: str) -> str:
        return self._run("psql", "-XAtq", "-c", statement, self.url(database)).strip()

    def load(self, database: str, dump: Path) -> None:
        self._run("psql", "-Xq", "-v", "ON_ERROR_STOP=1", self.url(database), given=dump.read_text())

    def _run(self, program: str, *arguments: str, given: str = "") -> str:
        done = subprocess.run(
            [self._binaries / program, *arguments],
            cwd=self._folder,
            env={"LC_ALL": "C", "PATH": os.defpath},
            input=given,
            capture_output=True,
            text=True,
            timeout=90,
            **self._account,
        )
        log = self._folder / "log"
        assert done.returncode == 0, done.stderr + (log.read_text()[-2000:] if log.exists() else "")
        return done.stdout


@dataclass
class Postgres:
    """An empty database. The methods block: call them through `asyncio.to_thread` if a loop must go on."""

    cluster: Cluster
    database: str

    @property
    def url(self) -> str:
        return self.cluster.url(self.database)

    @property
    def port(self) -> int:
        return self.cluster.port

    def sql(self, statement: str) -> str:
        return self.cluster.sql(self.database, statement)

    def load(self, dump: Path) -> None:
        self.cluster.load(self.database, dump)

    def start(self) -> None:
        self.cluster.start()

    def stop(self, *, crash: bool = False) -> None:
        self.cluster.stop("immediate" if crash else "fast")

    def restart(self, *, crash: bool = False) -> None:
        self.stop(crash=crash)
        self.start()


@pytest.fixture
def postgres(request: pytest.FixtureRequest) -> Iterator[Postgres]:
    cluster = _cluster(request.config)
    cluster.start()
    database = f"test{next(_names)}"
    cluster.sql("postgres", f"CREATE DATABASE {database}")
    yield Postgres(cluster, database)
    cluster.start()
    cluster.sql("postgres", f"DROP DATABASE {database} WITH (FORCE)")


def _cluster(config: pytest.Config) -> Cluster:
    """Not a session fixture, of which each module that imported it would get a copy."""
    if not _clusters:
        binaries = _binaries()
        if binaries is None or find_spec("asyncpg") is None:
            reason = "needs asyncpg and PostgreSQL's server programs (initdb, pg_ctl, psql)"
            if os.environ.get("FIXENGINE_REQUIRE_POSTGRES") == "1":
                pytest.fail(reason)
            pytest.skip(reason)
        # Not pytest's folder, which another user cannot enter.
        folder = Path(tempfile.mkdtemp(prefix="fixengine-postgres-"))
        config.add_cleanup(lambda: shutil.rmtree(folder))
        _clusters.append(Cluster(binaries, folder))
        config.add_cleanup(lambda: _clusters.pop().stop("immediate"))
    return _clusters[0]


def _binaries() -> Path | None:
    on_path = shutil.which("initdb")
    folders = [Path(on_path).resolve().parent] if on_path else []
    for pattern in ("usr/lib/postgresql/*/bin", "usr/pgsql-*/bin", "opt/homebrew/opt/postgresql*/bin"):
        folders += sorted(Path("/").glob(pattern), reverse=True)
    return next(
        (f for f in folders if all((f / name).exists() for name in ("initdb", "pg_ctl", "psql"))), None
    )


def _unused_port() -> int:
    """Below the ports that the kernel hands out, so that nobody is given it while the server is stopped."""
    for port in range(20000 + os.getpid() % 10000, 32768):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port
    raise OSError("no free port")
