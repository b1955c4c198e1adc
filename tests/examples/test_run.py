import signal
import sys

import pytest

from fixengine.cli import main
from fixengine.testing import Counterparty
from tests.support import order_text

SETTINGS = """
[sessions.peer]
version = "FIX.4.4"
sender_comp_id = "ENGINE"
target_comp_id = "PEER"
listen = "127.0.0.1:{port}"
"""
APP = """
import asyncio, logging
from fixengine import BusinessReject
from neighbour import TEXT

def setup(engine):
    @engine.on("D")
    async def order(session, message):
        logging.getLogger("app").warning("an order")
        raise BusinessReject(2, TEXT)

async def setup_later(engine):
    await asyncio.sleep(0.05)
    setup(engine)
    loop = asyncio.get_running_loop()

    @engine.on("H")
    async def stop(session, message):
        assert asyncio.get_running_loop() is loop
        await engine.stop()

def two(engine, more): ...

def wrong_key(engine):
    engine.on("NewOrderSingel")

number = 7
"""


@pytest.fixture
def address(programs):
    port = programs.port()
    (programs.folder / "engine.toml").write_text(SETTINGS.format(port=port))
    for folder, name in ((programs.folder, "broker.py"), (programs.folder / "apps", "signal.py")):
        folder.mkdir(exist_ok=True)
        (folder / name).write_text(APP)
        (folder / "neighbour.py").write_text(f"TEXT = 'from {name}'")
    return "127.0.0.1", port


def run(programs, *arguments):
    # -P, as the installed script does, keeps the working directory off the path.
    return programs.python("-P", "-m", "fixengine", "run", *arguments)


@pytest.mark.parametrize(
    ("app", "text", "stop"),
    [
        ("broker:setup", "from broker.py", signal.SIGINT),
        ("apps/signal.py:setup", "from signal.py", signal.SIGTERM),
    ],
)
async def test_it_runs_the_app_and_logs_out_on_a_signal(programs, address, app, text, stop):
    engine = run(programs, "engine.toml", "--app", app)
    await engine.says("listening")
    async with Counterparty() as peer:
        await peer.connect(address)
        await peer.logon()
        await peer.send(order_text(), "35=3|45=1|58=\x1b[2Jwiped")
        await peer.expect(f"35=j|380=2|58={text}")
        await engine.says("wiped")
        engine.signal(stop)
        await peer.expect("35=5")
        await peer.send("35=5")
    assert await engine.ends() == 0
    assert "logged on" in engine.output and "\x1b" not in engine.output


async def test_an_async_app_shares_the_engines_loop_and_logs_are_json(programs, address):
    engine = run(programs, "engine.toml", "--app", "broker:setup_later", "--log-format", "json")
    await engine.says("listening")
    async with Counterparty() as peer:
        await peer.connect(address)
        await peer.logon()
        await peer.send(order_text(), "35=H|11=A1|55=ZED|54=1")
        await peer.expect("35=j|380=2")
        await peer.expect("35=5")
        await peer.send("35=5")
    assert await engine.ends() == 0
    events = {event["event"]: event for event in engine.events}
    assert len(engine.events) == len(engine.output.splitlines())
    assert events["logged on"]["session"] == "peer"
    assert events["an order"]["level"] == "warning" and events["an order"]["timestamp"]


async def test_the_level_silences_what_is_below_it(programs):
    async with Counterparty(timeout=60) as peer:
        settings = SETTINGS.replace('listen = "127.0.0.1:{port}"', f'connect = "{await peer.listen()}"')
        (programs.folder / "engine.toml").write_text(settings)
        engine = run(programs, "engine.toml", "--log-level", "WARNING", "--log-format", "json")
        await peer.logon()
        await peer.send(order_text())
        await engine.says("reject sent")
    assert await engine.stop() == 0
    assert {event["level"] for event in engine.events} == {"warning"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent.toml", "absent.toml"),
        ("wrong.toml", "wrong.toml: sessions.peer.lisen: unknown key; did you mean listen?"),
        ("engine.toml --app broker", "should be MODULE:FUNCTION"),
        ("engine.toml --app brokr.sub:setup", 'no module "brokr.sub"'),
        ("engine.toml --app apps/signal:setup", "neither the name of a module nor a .py file"),
        ("engine.toml --app apps/absent.py:setup", "there is no file"),
        ("engine.toml --app broker:setpu", 'has no function "setpu"; did you mean setup?'),
        ("engine.toml --app broker:two", "a function of one argument"),
        ("engine.toml --app broker:number", "a function of one argument"),
        ("engine.toml --app broker:wrong_key", "broker.py, line 25: ValueError: no bundled or configured"),
        ("engine.toml --app needy:setup", "needy.py, line 1: ModuleNotFoundError: No module named 'absent'"),
        ("engine.toml --app broken.py:setup", "SyntaxError"),
    ],
)
def test_a_mistake_gets_one_clear_line(programs, address, arguments, cause, monkeypatch, capsys):
    (programs.folder / "wrong.toml").write_text(SETTINGS.format(port=0).replace("listen", "lisen"))
    (programs.folder / "needy.py").write_text("import absent")
    (programs.folder / "broken.py").write_text("def setup(:")
    monkeypatch.chdir(programs.folder)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr("fixengine.cli.run.set_up_logs", lambda *_, **__: None)
    try:
        assert main(["run", *arguments.split()]) == 2
    finally:
        for name in ("broker", "broken", "neighbour"):
            sys.modules.pop(name, None)
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


async def test_a_second_engine_on_the_same_store_is_told_why_it_cannot_run(programs, address):
    first = run(programs, "engine.toml")
    await first.says("listening")
    second = run(programs, "engine.toml")
    assert await second.ends() == 2
    (line,) = second.output.splitlines()
    assert "engine.db" in line
