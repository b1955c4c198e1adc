import asyncio

import pytest

from fixengine.cli import main
from fixengine.store import Batch, create_store
from tests.store.helpers import ID, commit, frame, watching
from tests.store.test_quickfix import write_store

ORDERS = [
    frame(1),
    frame(2, fields=b"554=plum-42\x019000=fig-7\x01"),
    frame(3, fields=b"58=a\n\x1b[2J\xff\x01"),
]


def write_settings(folder, url, extra=""):
    path = folder / "broker.toml"
    path.write_text(f"""
        [store]
        url = "{url}"
        name = "broker"
        [sessions.venue]
        version = "FIX.4.4"
        sender_comp_id = "BUY"
        target_comp_id = "SELL"
        connect = "127.0.0.1:9"
        mask_tags = [9000]
        {extra}
    """)
    return path


@pytest.fixture
def cli(capsysbinary):
    async def run(*arguments, status=0):
        assert await asyncio.to_thread(main, ["store", *map(str, arguments)]) == status
        captured = capsysbinary.readouterr()
        return (captured.err if status else captured.out).decode("latin-1")

    return run


@pytest.fixture
async def settings(durable_url, tmp_path):
    store = create_store(durable_url, name="broker")
    await store.open()
    await store.claim()
    await store.load(ID)
    await commit(store, Batch(ID, 7, 4, ORDERS, range(3, 4)))
    await store.close()
    return write_settings(tmp_path, durable_url)


async def test_a_store_in_use_can_be_read_but_not_changed(cli, settings, durable_url, opened):
    async with watching(await opened(durable_url, name="broker")):
        assert "engine" in await cli("set", settings, "venue", "--next-in", 1, status=2)
        assert (await cli("list", settings)).splitlines()[1].split()[:6] == [
            "venue",
            ID,
            "1",
            "7",
            "4",
            "3-3",
        ]
        assert ID in await cli("list", durable_url, "--name", "broker")
        lines = (await cli("show", settings, "venue")).splitlines()
        assert [line.split()[0] for line in lines] == ["1", "2", "3"]
        assert "|554=" in lines[1] and "plum" not in lines[1] and "fig" not in lines[1]
        assert r"|58=a\n\x1b[2J\xff|" in lines[2]
        assert await cli("show", settings, ID, "--to", 1, "--raw") == ORDERS[0].decode() + "\n"
        assert len((await cli("show", settings, ID, "--from", 2)).splitlines()) == 2


async def test_only_lowering_next_out_starts_a_period(cli, settings):
    assert "period" not in await cli("set", settings, "venue", "--next-out", 50, "--next-in", 2)
    assert len((await cli("show", settings, "venue")).splitlines()) == 3
    assert "never sent: 3-3" in await cli("set", settings, "venue", "--next-out", 2)
    periods = [line.split()[2:6] for line in (await cli("list", settings, "venue")).splitlines()[1:]]
    assert periods == [["1", "2", "50", "3-3"], ["2", "2", "2", "-"]]
    assert await cli("show", settings, "venue") == ""
    assert len((await cli("show", settings, "venue", "--period", 1)).splitlines()) == 3
    assert "no period 9" in await cli("show", settings, "venue", "--period", 9, status=2)
    assert "no session 'venu'" in await cli("set", settings, "venu", "--next-in", 2, status=2)


async def test_a_store_is_created_only_on_request(cli, durable_url, tmp_path):
    settings = write_settings(tmp_path, durable_url)
    for arguments in (["set", settings, "venue", "--next-in", 5], ["list", settings], ["show", settings, ID]):
        assert "no " in await cli(*arguments, status=2)
    assert "no store at" in await cli("list", tmp_path / "typo.db", status=2)
    assert list(tmp_path.iterdir()) == [settings]
    assert "next in 1 -> 5" in await cli("set", settings, "venue", "--next-in", 5, "--create")


async def test_setting_a_number_first_does_not_forfeit_an_import(cli, path, tmp_path):
    write_store(tmp_path, "c++")
    settings = write_settings(tmp_path, f"sqlite:{path}", 'import_quickfix = "."')
    assert "next in 12 -> 5, next out 4 -> 4" in await cli(
        "set", settings, "venue", "--next-in", 5, "--create"
    )
    assert len((await cli("show", path, ID)).splitlines()) == 3
