"""The application's own mistakes show at once, and are not blamed on the peer."""

import subprocess
import sys

import pytest

from fixengine.events import Event, LoggedOn
from fixengine.models import fix42, fix44, fix50sp2, fixlatest
from tests.gateway.hubs import make_hub
from tests.gateway.processes import ROOT
from tests.support import order_text

TYPED = """\
import asyncio
from typing import Any
from fixengine import Engine, Message, Router, Session
from fixengine.blocking import Client
from fixengine.events import Disconnected, Event, LoggedOn
from fixengine.models.fix42 import ExecutionReport, NewOrderSingle

engine, router = Engine.from_file("a.toml"), Router()

@engine.on(NewOrderSingle)
async def right(session: Session, order: NewOrderSingle, more: int = 0) -> None: ...
@engine.on(LoggedOn)
@router.on(Disconnected)
async def stacked(session: Session, event: Event) -> None: ...
@engine.on("D")
async def plain(session: Session, order: Message) -> Message: return order
@engine.on(NewOrderSingle)  # wrong
async def other_model(session: Session, order: ExecutionReport) -> None: ...
@engine.on(NewOrderSingle)  # wrong
async def no_model(session: Session, order: Message) -> None: ...
@router.on(LoggedOn)  # wrong
@router.on(Disconnected)
async def other_event(session: Session, event: Disconnected) -> None: ...
@engine.on("D")  # wrong
async def model_for_name(session: Session, order: NewOrderSingle) -> None: ...
@engine.on("D")  # wrong
async def no_session(order: Message) -> None: ...
@engine.on("D")  # wrong
def not_async(session: Session, order: Message) -> None: ...
@engine.middleware
async def audit(session: Session, message: Message, call_next: Any) -> object: ...
@engine.middleware  # wrong
async def short(session: Session, message: Message) -> None: ...
@engine.before_send  # wrong
async def stamp(session: Session, message: Message) -> None: ...

async def use(session: Session, client: Client, order: NewOrderSingle, key: str | type) -> None:
    engine.on(key)(plain)
    asyncio.create_task(right(session=session, order=order, more=1))
    await right(session, Message("D"))  # wrong
    async with session.stream(order, reply=ExecutionReport, match="ClOrdID") as reports:
        async for report in reports:
            print(report.cum_qty)
            print(report.cum_qyt)  # wrong
    with client.stream(order, reply=ExecutionReport, match="ClOrdID") as answers:
        print(next(answers).cum_qty)
        print(next(answers).cum_qyt)  # wrong
"""


def test_mypy_catches_a_handler_that_does_not_fit_its_key(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "use.py").write_text(TYPED)
    options = ["--strict", "--follow-imports=silent", f"--cache-dir={ROOT / '.mypy_cache' / 'handlers'}"]
    command = [sys.executable, "-m", "mypy", *options, tmp_path / "use.py"]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    errors = {int(line.split(":")[1]) for line in output.splitlines() if ": error:" in line}
    wrong = {number for number, line in enumerate(TYPED.splitlines(), 1) if line.endswith("# wrong")}
    assert errors == wrong, output


def never_called(logs):
    return [(each["handles"], each["reason"]) for each in logs if each["event"] == "handler is never called"]


async def rival(session, message):
    pass


SP2 = {"version": "FIX.5.0SP2"}
TEMPLATE = {"t": {"target_comp_id": "T-*"}}


@pytest.mark.parametrize(
    ("options", "keys", "expected"),
    [
        ({"a": {}}, ["D", ("*", "a")], [("D", "it is shadowed by rival (for '*' on session 'a')")]),
        ({"a": {}}, ["*", ("*", "a")], [("*", "it is shadowed by rival (for '*' on session 'a')")]),
        ({"a": {}}, ["D", fix44.NewOrderSingle], [("D", "it is shadowed by rival (for 'NewOrderSingle')")]),
        (
            {"a": {}},
            [LoggedOn, (Event, "a")],
            [("LoggedOn", "it is shadowed by rival (for 'Event' on session 'a')")],
        ),
        ({"a": {}}, [fix42.NewOrderSingle], [("NewOrderSingle", "none of its sessions carries FIX.4.2")]),
        (
            {"a": SP2 | {"extension_packs": True}},
            [fix50sp2.News, fixlatest.News],
            [("News", "it is shadowed by rival (for 'News')")],
        ),
        (
            {"templates": TEMPLATE},
            ["D", ("D", "t")],
            [("D", "it is shadowed by rival (for 'D' on session 't')")],
        ),
        ({"a": {}, "b": {}}, ["D", ("*", "a")], []),
        ({"a": {}, "templates": TEMPLATE}, ["D", ("D", "a")], []),
        ({"a": {}}, ["*", "D", ("8", "a"), Event, (LoggedOn, "a")], []),
        ({"a": SP2}, ["D", fix50sp2.NewOrderSingle, fix42.NewOrderSingle], []),
        ({"a": {}, "b": {"version": "FIX.4.2"}}, ["D", fix44.NewOrderSingle], []),
        ({}, ["D", fix44.NewOrderSingle], []),
    ],
)
@pytest.mark.parametrize("running", [False, True])
async def test_a_handler_that_nothing_can_reach_is_warned_of_once(logs, options, keys, expected, running):
    engine = make_hub(**options)
    if running:
        await engine.start()
    for key, session in (each if isinstance(each, tuple) else (each, None) for each in keys):
        engine.on(key, session=session)(rival)
    if not running:
        await engine.start()
    assert never_called(logs) == expected
    await engine.stop()
    async with engine:
        assert never_called(logs) == expected


@pytest.mark.parametrize(("name", "reason"), [("ClOrdId", 4), ("Price", 5)])
async def test_a_misspelt_name_is_our_fault_and_an_absent_field_the_peers(network, logs, name, reason):
    hub, client, _ = await network.star()

    async def reads(session, message):
        message[name]

    hub.on("D")(reads)
    hub.before_route(reads)
    for header in ("", "128=VENUE"):
        await client.send(order_text(header=header))
        reject = await client.expect(f"35=j|380={reason}")
        assert (name in reject[58]) == (reason == 5)
    tracebacks = [entry["exception"] for entry in logs if "exception" in entry]
    assert ["did you mean ClOrdID?" in each for each in tracebacks] == [reason == 4] * 2
