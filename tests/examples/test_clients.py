"""initiator.py and blocking_order.py follow their own order, and reject nothing of an earlier one."""

import pytest

from fixengine import Engine
from tests.examples.copies import copy_pair, edit
from tests.support import order, record


@pytest.mark.parametrize(
    ("client", "lines"),
    [
        (
            "initiator.py",
            ["NEW: 0 SAP at 0", "PARTIALLY_FILLED: 50 SAP at 231.50", "FILLED: 100 SAP at 231.50"],
        ),
        ("blocking_order.py", ["FILLED: 40 BMW at 88.20"]),
    ],
)
async def test_a_client_waits_for_its_own_fill_behind_those_of_an_earlier_run(programs, client, lines):
    folder = programs.folder
    copy_pair(programs)
    # The earlier order is filled only after its client has come back, however slow this machine is.
    edit(folder / "acceptor.py", "await asyncio.sleep(0.2)", "await second_order.wait()")
    edit(folder / "acceptor.py", "filling: set", "second_order = asyncio.Event()\nfilling: set")
    edit(
        folder / "acceptor.py",
        "    return ack",
        "    if len(filling) == 2: second_order.set()\n    return ack",
    )
    acceptor = programs.python("acceptor.py")
    await acceptor.says("listening")
    async with Engine.from_file(folder / "initiator.toml") as earlier:
        record(earlier, "8")
        await earlier.sessions["broker"].wait_logged_on(20)
        left_behind = order()
        left_behind["Price"] = 5
        await earlier.sessions["broker"].request(left_behind, reply="8", match="ClOrdID", timeout=20)

    program = programs.python(client)
    assert await program.ends() == 0, program.output
    assert [line for line in program.output.splitlines() if line in lines] == lines
    assert "ZED" in program.output
    assert "reject" not in program.output + acceptor.output
