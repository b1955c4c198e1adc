"""`fixengine store search`."""

import argparse
import asyncio
from datetime import UTC, datetime

import pytest

from fixengine import decode
from fixengine.cli import main
from fixengine.cli.store import search
from fixengine.journal import tracing
from fixengine.store import scan
from fixengine.store.values import Kind
from tests.journal.reading import SECOND, desk, on, url  # noqa: F401
from tests.postgres import postgres  # noqa: F401

# ruff: noqa: F811

DAY = 86400 * SECOND
on_sqlite = on("sqlite")
on_both = on("sqlite", "postgres")


@pytest.fixture
def run(desk, capsys):
    """Runs the command beside the store's owner, given only the url. Returns status, output and errors."""

    async def run(*arguments):
        command = ["store", "search", desk.url, "--name", desk.settings.store.name, *arguments]
        return await asyncio.to_thread(main, command), *capsys.readouterr()

    return run


@pytest.fixture
def found(run):
    """The positions that a search prints."""

    async def found(*arguments):
        status, out, err = await run(*arguments)
        assert (status, err) == (0, "")
        return [int(line.split()[0]) for line in out.splitlines()]

    return found


@pytest.fixture
def play(desk, monkeypatch):
    """Commits lines such as "fund < 35=D|11=K1", each into a span of its own. Returns those marked with *."""
    monkeypatch.setattr(scan, "SPAN_SIZE", 100)

    async def play(script):
        marked = []
        for line in script.strip().splitlines():
            name, arrow, text = line.strip(" *").split()
            position = await (desk.receive if arrow == "<" else desk.send)(name, text)
            marked += [position] * ("*" in line)
            await desk.index()
        return marked

    return play


@on_both
async def test_lines_and_filters(desk, run, found):
    await desk.receive("fund", "35=D|11=K1|58=a\nb\x1b[0m")
    await desk.index()
    await desk.send("fund", "35=8|11=K1")
    await desk.receive("venue", "35=8|11=K17", failure="no\ndatabase")
    await desk.receive("venue", "35=8|34=1|43=Y|11=K17", kind=Kind.DISCARDED)
    first, _, failed, copy = (await run("--discarded"))[1].splitlines()
    assert first.startswith("       1  2026-03-02T12:00:00.000000Z  fund  in   8=FIX.4.4|9=")
    assert r"|58=a\nb\x1b[0m|" in first
    assert failed.endswith(r"|  failed: no\ndatabase") and copy.endswith("|  discarded")
    assert await found("--where", "ClOrdID=K1", "--where", "35=8") == [2]
    assert await found("--session", "fund", "--direction", "in") == [1]
    assert await found("--type", "ExecutionReport") == [2, 3]
    assert await found("--since", "20260302-12:00:01", "--until", "2026-03-02T13:00:02+01:00") == [2]
    assert await found("--failed") == [3]


@on_sqlite
async def test_what_the_stored_profile_masks_is_neither_shown_nor_matched(desk, run):
    desk.configure(sessions={"fund": {"target_comp_id": "FUND", "mask_tags": [1, 11]}})
    await desk.send("fund", "35=A|98=0|108=30|554=hunter2")
    await desk.receive("fund", "35=D|11=K1|1=ACC-7", failure="KeyError: 'ACC-7'")
    for arguments in [(), ("--raw",), ("--failed",)]:
        out = (await run(*arguments))[1]
        assert "1=***" in out and not any(secret in out for secret in ("hunter2", "ACC-7", "K1"))
    assert decode((await run("--raw"))[1].splitlines()[0].encode())[554] == "***"
    for arguments in [("--where", "11=K1"), ("--where", "11=***"), ("--order", "K1"), ("--order", "***")]:
        warning = "warning: tag 11 is masked on fund, so it matches nothing there\n"
        assert await run(*arguments) == (0, "", warning)


@on_sqlite
@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (("--where", "hunter2"), "--where takes FIELD=VALUE"),
        (("--where", "ClOrdId=1"), "did you mean ClOrdID?"),
        (("--session", "fnd"), "did you mean fund?"),
        (("--since", "2026-03-03", "--until", "2026-03-02"), "is not before"),
    ],
)
async def test_a_bad_argument(desk, run, arguments, text):
    await desk.receive("fund", "35=0")
    status, out, err = await run(*arguments)
    assert (status, out) == (2, "") and text in err and "hunter2" not in err


def test_times(capsys):
    parser = argparse.ArgumentParser()
    search.add_arguments(parser)

    def since(text):
        return parser.parse_args(["--since", text]).since

    for text in ["2026-03-02T10:32", "2026-03-02 11:32+01:00", "20260302-10:32:00.000000000"]:
        assert since(text) == datetime(2026, 3, 2, 10, 32, tzinfo=UTC)
    assert since("2026-03-02") == since("20260302") == datetime(2026, 3, 2, tzinfo=UTC)
    days = datetime.now(UTC).date(), since("9:32").date(), datetime.now(UTC).date()
    assert days[1] in (days[0], days[2])
    assert since("9:32").timetz().isoformat() == "09:32:00+00:00"
    assert since("10:32:05-05:00").timetz().isoformat() == "10:32:05-05:00"
    for text in ["noon", "25:00", "1:"]:
        with pytest.raises(SystemExit):
            since(text)
        assert "10:32 for today" in capsys.readouterr().err


@on_both
async def test_an_order_is_followed_from_any_of_its_ids_through_a_hub(play, found):
    wanted = await play("""
      * fund < 35=D|11=K1|55=ZED
      * venue > 35=D|11=K1|55=ZED
        fund < 35=D|11=K17|55=ZED|58=11=K1
      * venue < 35=8|37=O1|11=K1|17=E1|150=0
      * fund > 35=8|37=O1|11=K1|17=E1|150=0
        fund > 35=8|37=O17|11=K17|17=E2|150=0
      * fund < 35=G|11=K2|41=K1
      * venue > 35=G|11=K2|41=K1
      * venue < 35=8|37=O2|11=K2|41=K1|17=E3|150=5
      * venue < 35=8|37=O2|17=E4|150=F
      * fund < 35=F|11=K3|41=K2
      * fund > 35=9|37=NONE|11=K3|41=K2
        fund > 35=9|37=NONE|11=X2|41=X1
      * fund < 35=F|11=K4|37=O1|41=NONE
        fund < 35=F|11=X3|37=O17|41=NONE
      * fund > 35=j|372=F|379=K4|380=0
        fund > 35=j|372=V|379=K4|380=0
      * fund < 35=J|73=2|11=K17|37=O17|11=K2|37=O2
    """)
    for order in ["K1", "K2", "K3", "K4", "O1", "O2"]:
        assert await found("--order", order) == wanted, order
    assert await found("--order", "K3", "--session", "venue", "--type", "8") == [4, 9, 10]
    assert await found("--order", "K") == []


@on_sqlite
async def test_an_order_is_followed_to_a_venue_that_has_other_ids_for_it(play, found):
    wanted = await play("""
      * fund < 35=D|11=K1
      * venue > 35=D|11=H1
        venue > 35=D|11=H2
      * venue < 35=8|37=O1|11=H1|17=E1|150=0
      * fund > 35=8|37=O1|11=K1|17=E1|150=0
    """)
    assert await found("--order", "K1") == await found("--order", "H1") == wanted


@on_sqlite
async def test_another_sessions_equal_ids_are_strangers(play, found):
    wanted = await play("""
      * fund < 35=D|11=K1
        venue < 35=D|11=K2
      * fund > 35=8|37=7|11=K1|17=E1|150=0
        venue > 35=8|37=7|11=K2|17=E1|150=0
      * fund < 35=G|11=K2|41=K1
    """)
    assert await found("--order", "K1") == wanted


@on_sqlite
async def test_a_later_days_equal_ids_are_strangers(desk, play, found):
    wanted = await play("""
      * fund < 35=D|11=K1
      * fund < 35=G|11=K2|41=K1
      * fund > 35=8|37=O1|11=K2|150=0
    """)
    desk.time += DAY
    wanted += await play("* fund > 35=8|37=O1|150=F")
    desk.time += DAY
    await play("""
        fund < 35=D|11=K2
        fund > 35=8|37=O1|11=K2|150=0
        fund > 35=8|37=O1|150=F
    """)
    assert await found("--order", "K1") == wanted


@on_sqlite
async def test_a_constant_order_id_is_found_out_early(play, found, run, monkeypatch):
    orders = [
        f"{'*' * (n == 30)} fund {text}|11=K{n}" for n in range(40) for text in ("< 35=D", "> 35=8|37=1")
    ]
    wanted = await play("\n".join(orders))
    sizes, trail_of = [], tracing.trail_of
    monkeypatch.setattr(tracing, "trail_of", lambda i, seen: sizes.append(len(seen)) or trail_of(i, seen))
    assert await found("--order", "K30") == wanted
    assert max(sizes) < 10
    _, out, err = await run("--order", "1")
    assert out == "" and "unrelated orders have this OrderID" in err


@on_sqlite
async def test_an_order_id_holds_although_reports_lack_orig_cl_ord_id(play, found):
    wanted = await play("""
      * fund > 35=8|37=O1|11=K1|150=0
      * fund < 35=G|11=K2|41=K1
      * fund > 35=8|37=O1|11=K2|150=F
      * fund > 35=8|37=O1|11=BY-VENUE|150=4
    """)
    assert await found("--order", "O1") == await found("--order", "K1") == wanted


@on_sqlite
async def test_a_mass_cancel_does_not_join_its_orders(play, found):
    wanted = await play("""
      * fund < 35=D|11=K1
        fund < 35=D|11=K2
        fund < 35=q|11=ALL
      * fund > 35=8|37=O1|11=ALL|41=K1|150=4
        fund > 35=8|37=O2|11=ALL|41=K2|150=4
    """)
    assert await found("--order", "K1") == wanted
    assert await found("--order", "ALL") == [1, 2, 3, 4, 5]


@on_sqlite
async def test_rejects_count_in_the_right_session_direction_and_period(desk, play, found):
    wanted = await play("""
        fund < 35=0
      * fund < 35=D|11=K1
        fund < 35=3|45=2
        venue > 35=3|45=2
      * fund > 35=j|45=2|380=0
      * fund > 35=8|37=O1|11=K1
      * fund < 35=3|45=2
    """)
    wanted.append(await desk.receive("fund", "35=G|11=K2|41=K1", kind=Kind.DISCARDED))
    wanted += await play("* fund > 35=3|45=5|372=G")
    await desk.receive("fund", "35=D|34=2|43=Y|11=K1", kind=Kind.DISCARDED)
    await desk.reset("fund")
    await play("""
        fund < 35=0
        fund < 35=D|11=OTHER
        fund > 35=A
        fund > 35=3|45=2
        fund < 35=3|45=2
    """)
    assert await found("--order", "K1") == wanted


@on_both
async def test_an_order_is_found_in_a_journal_of_small_rows(desk, found):
    for number in range(60):
        await desk.receive("fund", f"35=G|11=K{number + 2}|41=K{number}")
        await desk.index()
    assert await found("--order", "K31") == list(range(2, 61, 2))
