"""Starts each engine under test as a process of its own, and reads what it costs."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

HERE = Path(__file__).parent
VENUE = "VENUE"
_DEFAULTS = '[defaults]\nsender_comp_id = "BROKER"\nversion = "FIX.5.0SP2"\nlisten = "127.0.0.1:{port}"\n'


@dataclass
class Contender:
    command: list[str]
    settings: str
    """The text of its settings file, with {port} to fill in."""
    file_name: str = "broker.toml"
    environment: dict[str, str] = field(default_factory=dict)
    files: Path | None = None
    """A folder to start from a copy of, such as one with a store."""


@dataclass
class Running:
    process: subprocess.Popen
    port: int
    startup: float
    """Seconds from starting the process to its accepting a connection."""
    folder: Path

    @property
    def pid(self) -> int:
        return self.process.pid

    def stop(self) -> None:
        """In good order, unlike the kill that ends `run`."""
        self.process.terminate()
        self.process.wait(60)

    def runnable(self) -> bool:
        """Whether its main thread has work to do."""
        return Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()[0] == "R"

    def peak_mib(self) -> float:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) / 1024

    def seconds_kept_waiting(self) -> float:
        """How long its main thread had work to do and no core to do it on."""
        return int(Path(f"/proc/{self.pid}/schedstat").read_text().split()[1]) / 1e9

    def cpu_seconds(self) -> float:
        threads = Path(f"/proc/{self.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def fixengine(
    clients: int = 1, routed: bool = False, *, app: str = "broker.py", extra: str = "", **environment: str
) -> Contender:
    """If `routed`, there is also a venue, with routes between it and each client."""
    names = [client_name(number) for number in range(clients)]
    routes = dict.fromkeys(names, [VENUE] * routed) | ({VENUE: names} if routed else {})
    sessions = (
        f'[sessions.{name}]\ntarget_comp_id = "{name}"\nroutes_to = {to}\n' for name, to in routes.items()
    )
    settings = f"{extra}\n{_DEFAULTS}{''.join(sessions)}"
    return Contender([sys.executable, str(HERE / app)], settings, environment=environment)


def hub(tables: str, files: Path | None = None) -> Contender:
    """`fixengine run` with no application. Its store is hub.db."""
    settings = f"{_DEFAULTS}queue_offline = true\n{tables}"
    return Contender([sys.executable, "-m", "fixengine", "run"], settings, "hub.toml", files=files)


def quickfix(
    clients: int = 1, routed: bool = False, *, command: list[str], transport: Path, application: Path
) -> Contender:
    settings = f"""[DEFAULT]
ConnectionType=acceptor
SocketAcceptPort={{port}}
AllowedRemoteAddresses=127.0.0.1
SocketNodelay=Y
FileStorePath=store
StartTime=00:00:00
EndTime=00:00:00
BeginString=FIXT.1.1
DefaultApplVerID=FIX.5.0SP2
SenderCompID=BROKER
TransportDataDictionary={transport}
AppDataDictionary={application}
"""
    names = [*map(client_name, range(clients)), *[VENUE] * routed]
    sessions = (f"[SESSION]\nTargetCompID={name}\n" for name in names)
    return Contender(command, settings + "".join(sessions), "broker.cfg")


def client_name(number: int) -> str:
    return f"CLIENT{number or ''}"


def share_one_core() -> None:
    """Waking a second core costs a virtual machine more than the engines differ by."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


@contextmanager
def run(contender: Contender) -> Iterator[Running]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
        if contender.files is not None:
            shutil.copytree(contender.files, folder, dirs_exist_ok=True)
        Path(folder, contender.file_name).write_text(contender.settings.replace("{port}", str(port)))
        started = time.perf_counter()
        process = subprocess.Popen(
            [*contender.command, contender.file_name],
            cwd=folder,
            env=os.environ | contender.environment,
            stdout=log,
            stderr=log,
        )
        try:
            while not _listening(port):
                if process.poll() is not None or time.perf_counter() > started + 60:
                    log.seek(0)
                    raise SystemExit(f"{contender.command[-1]} did not start:\n{log.read().decode()}")
                time.sleep(0.005)
            yield Running(process, port, time.perf_counter() - started, Path(folder))
        finally:
            process.kill()
            process.wait()


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
