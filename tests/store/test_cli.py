import pytest

from fixengine.store import Batch, Marks, Note, create_store
from fixengine.store.values import WAITING, Changes, Extent, Queue, Queued
from tests.store.helpers import ID, arrival, commit, frame, watching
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
async def settings(durable_url, tmp_path):
    store = create_store(durable_url, name="broker")
    await store.open()
    await store.claim()
    await store.load(ID)
    await commit(store, Batch(ID, 7, 4, Marks((range(3, 4),)), messages=ORDERS))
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


async def test_a_store_named_like_an_action_is_listed(cli, tmp_path, opened, monkeypatch):
    monkeypatch.chdir(tmp_path)
    await (await opened("sqlite:backup.db")).close()
    assert "IDENTITY" in await cli("backup.db")


async def test_setting_numbers_keeps_what_is_unhandled(cli, path, url, opened):
    store = await opened(url)
    await store.load(ID)
    marks = Marks(running=True, attempt=(6, 1))
    await commit(store, Batch(ID, 6, 1, marks, 1, [arrival(store, frame(6))]))
    await store.close()
    for option, number, numbered_from in [("--next-out", 9, 0), ("--next-in", 2, 2)]:
        await cli("set", path, ID, option, number)
        store = await opened(url)
        record = await store.load(ID)
        expected = marks._replace(numbered_from=numbered_from, rewound=record.marks.rewound)
        assert (record.marks, record.unhandled) == (expected, 1)
        assert bool(record.marks.rewound) == (option == "--next-in")
        await store.close()


async def test_a_new_period_carries_posted_reports_and_expires_the_rest(cli, path, url, opened):
    store = await opened(url)
    await store.load(ID)
    posts = {n: Queued(frame(n, kind), Note(True, f"k{n}")) for n, kind in enumerate("88DD8", 1)}
    waiting = {(Queue.OUTBOX, 0): posts[4], (Queue.OUTBOX, 1): posts[5]}
    waiting[Queue.OUTBOX, 2] = Queued(frame(6, "8"), Note())
    await commit(
        store,
        Batch(
            ID,
            1,
            5,
            Marks((range(2, 5),), outbox=Extent(0, 3, 3, 3 * len(frame(1))), withdrawn=(range(1, 2),)),
            messages=[posts[1].frame, posts[2].frame, posts[3].frame, frame(4, "8")],
            notes={n: posts[n].note for n in (1, 2, 3)},
            changes=Changes(queued=waiting, keys={"k1": 1, "k2": 1, "k3": 1, "k4": WAITING, "k5": WAITING}),
        ),
    )
    await store.close()
    said = await cli("set", path, ID, "--next-out", 1)
    assert "new period: 2" in said and "next start: 2" in said and "set aside: 1" in said
    store = await opened(url)
    marks = (await store.load(ID)).marks
    assert (marks.unsent, marks.withdrawn, marks.numbered_from) == ((), (), 0)
    for queue, extent, expected in [
        (Queue.OUTBOX, marks.outbox, (2, 5)),
        (Queue.NOTICES, marks.notices, (3, 4, 6)),
    ]:
        found = [item.frame for _, item in await store.read_queue(ID, queue, extent.first, 9)]
        assert (found, extent.length) == (
            [frame(n, "8" if n in (2, 5, 6) else "D") for n in expected],
            len(expected),
        )
    assert [n for n in posts if await store.has_key(ID, f"k{n}")] == [1, 2, 5]
