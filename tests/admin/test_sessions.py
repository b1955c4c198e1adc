import asyncio
import gc
import weakref
from types import SimpleNamespace

import pytest

from fixengine.admin import rates
from fixengine.testing import Counterparty
from tests.admin.support import path_of, settle
from tests.support import acknowledge, eventually, order_text

PEER = "/api/sessions/peer"


def fields(session, *keys):
    return tuple(session[key] for key in keys)


async def test_an_acceptor_through_its_states(admin):
    session = await admin.get(PEER)
    assert fields(session, "state", "role", "last_disconnect") == ("listening", "acceptor", None)
    assert fields(session, "identity", "addresses") == ("FIX.4.4:ENGINE->PEER", [str(admin.session.address)])
    peer = await admin.peer()
    assert fields(await admin.get(PEER), "state", "logged_on", "next_in", "next_out") == (
        "logged_on",
        True,
        2,
        2,
    )
    peer.skip()
    await peer.send("35=0")
    await peer.expect("35=2")
    assert fields(await admin.get(PEER), "state", "logged_on", "gaps") == ("recovering", True, 1)
    await peer.send("35=5|58=closing early")
    session = await admin.until_state("listening")
    assert session["last_disconnect"]["reason"] == "the peer logged out: closing early"


async def test_an_initiator_through_its_states(start):
    async with Counterparty() as peer:
        admin = await start(connect=await peer.listen(), reconnect_interval=60, logon_timeout=60)
        await admin.until_state("logging_on")
        await peer.logon()
        await admin.until_state("logged_on")
        peer.drop()
        assert (await admin.until_state("connecting"))["role"] == "initiator"


async def test_log_out_and_on_again(start, logs):
    admin = await start(logout_timeout=60)
    peer = await admin.peer()
    logout = asyncio.create_task(admin.post(f"{PEER}/logout", text="back at noon"))
    await peer.expect("35=5|58=back at noon")
    await admin.until_state("logging_out")
    await peer.send("35=5")
    assert fields(await logout, "state", "enabled") == ("logged_out", False)
    peer.drop()
    assert fields(await admin.post(f"{PEER}/logon"), "state", "enabled") == ("listening", True)
    await peer.logon()
    actions = [fields(e, "action", "session", "caller") for e in logs if e["event"] == "admin action"]
    assert actions == [("logout", "peer", "127.0.0.1"), ("logon", "peer", "127.0.0.1")]


async def test_set_numbers(admin, logs):
    assert fields(await admin.post(f"{PEER}/sequence", next_out=40), "next_in", "next_out") == (1, 40)
    assert fields(next(e for e in logs if e["event"] == "admin action"), "action", "next_out") == (
        "sequence",
        40,
    )
    await admin.peer()
    assert admin.session.next_out == 41
    assert "log out before" in (await admin.post(f"{PEER}/sequence", 409, next_in=9, next_out=7))["error"]
    assert logs[-1]["event"] == "admin action failed"
    assert (admin.session.next_in, admin.session.next_out) == (2, 41)


@pytest.mark.parametrize(
    ("action", "body", "status", "cause"),
    [
        ("sequence", "{}", 400, "give next_in"),
        ("sequence", '{"next_in": 0}', 400, "next_in should be"),
        ("sequence", '{"next_in": true}', 400, "next_in should be"),
        ("sequence", '{"next_in": 5, "next_out": "7"}', 400, "next_out should be"),
        ("sequence", '{"next_out": 9223372036854775808}', 400, "next_out should be"),
        ("sequence", '{"nextin": 5}', 400, "unknown key 'nextin'"),
        ("sequence", "[5]", 400, "JSON object"),
        ("sequence", "{", 400, "not valid JSON"),
        ("sequence", b'"\xff"', 400, "not valid JSON"),
        pytest.param("sequence", "[" * 4000, 400, "not valid JSON", id="deep"),
        pytest.param("sequence", " " * 5000, 413, "too large", id="long"),
        ("logout", r'{"text": "bye\u000158=x"}', 400, "printable"),
        ("logout", '{"text": 5}', 400, "string"),
        ("logout", '{"text": "€"}', 400, "cannot be written in"),
    ],
)
async def test_a_bad_action_is_explained_and_changes_nothing(start, action, body, status, cause):
    admin = await start(encoding="latin-1")
    await admin.peer()
    response = await admin.request(
        "POST", f"{PEER}/{action}", {"Content-Type": "application/json"}, data=body
    )
    assert response.status == status
    assert cause in (await response.json())["error"]
    assert fields(await admin.get(PEER), "state", "enabled", "next_in", "next_out") == (
        "logged_on",
        True,
        2,
        2,
    )


@pytest.mark.parametrize(
    "name", ["FIX.4.4:A/B->C", "peer/messages", 'a "b" {c}\\ ?#&+', "%2F%25", "東京", "../x"]
)
async def test_any_name_can_be_addressed(admin, name):
    await admin.add(name, "OTHER")
    assert (await admin.get(path_of(name)))["name"] == name
    assert (await admin.post(f"{path_of(name)}/sequence", next_in=8))["name"] == name
    assert (await admin.metrics())["fixengine_next_in", name] == 8


async def test_the_list_is_searched_filtered_and_paged(admin):
    for number in range(30):
        await admin.add(f"fund{number}", f"CLIENT{number}")
    await admin.peer(name="fund7")

    async def names(query):
        answer = await admin.get(f"/api/sessions?{query}")
        return answer["total"], [session["name"] for session in answer["sessions"]]

    assert await names("") == (31, list(admin.engine.sessions))
    assert await names("search=client2&offset=1&limit=2") == (11, ["fund20", "fund21"])
    assert await names("state=logged_on,recovering") == (1, ["fund7"])
    status = await admin.get("/api/status")
    assert (status["sessions"], status["states"]["listening"], status["states"]["logged_on"]) == (31, 30, 1)
    assert "limit" in (await admin.get("/api/sessions?limit=-1", 400))["error"]
    assert "logged_on" in (await admin.get("/api/sessions?state=up", 400))["error"]


async def test_a_removed_session_is_forgotten(admin):
    await admin.add("gone")
    (await admin.peer(name="gone")).drop()
    await admin.until(path_of("gone"), lambda session: session["history"]["time"])
    watched = weakref.ref(admin.engine.sessions["gone"]._endpoint)
    await admin.engine.remove_session("gone")
    assert await admin.get(path_of("gone"), 404) == {"error": "there is no session 'gone'"}
    assert not [key for key in await admin.metrics() if "gone" in key]
    await eventually(lambda: (gc.collect(), watched() is None)[1])


async def test_traffic_shows_in_the_history(admin):
    await admin.until(PEER, lambda session: session["history"]["time"])
    await admin.peer()
    await admin.until(PEER, lambda session: any(session["history"]["in"]) and any(session["history"]["out"]))
    listed = (await admin.get("/api/sessions?history=2"))["sessions"][0]
    assert [len(series) for series in listed["history"].values()] == [2, 2, 2]


def test_a_rate_is_the_change_over_the_time_taken_and_the_history_is_bounded(monkeypatch):
    class Watched:
        stats = SimpleNamespace(messages_in=1000, messages_out=0)

    monkeypatch.setattr(rates, "monotonic", iter(range(0, 10_000, 4)).__next__)
    watched, sampled = Watched(), rates.Rates()
    for step in range(400):
        watched.stats.messages_in += 4 * step
        watched.stats.messages_out += 2
        sampled.sample([watched])
    history = sampled.history(watched, 1000)
    assert (history["in"], history["out"], len(history["time"])) == (list(range(100, 400)), [0.5] * 300, 300)
    assert sampled.current(watched) == (399, 0.5)


async def test_metrics_count_what_happened(admin):
    for number in range(60):
        await admin.add(f"fund{number}")
    acknowledge(admin.engine)
    peer = await admin.peer()
    await peer.send(order_text("A"), order_text("B"), order_text("C") + "|9999=x")
    for reply in ("35=8", "35=8", "35=3"):
        await peer.expect(reply)
    await peer.send_raw(peer.frame("35=0|34=99").replace(b"35=0", b"35=1"))
    await settle(peer)
    metrics = await admin.metrics()
    expected = {
        ("fixengine_serving",): 1,
        ("fixengine_session_logged_on", "peer"): 1,
        ("fixengine_session_logged_on", "fund59"): 0,
        ("fixengine_session_state", "peer", "logged_on"): 1,
        ("fixengine_session_state", "peer", "listening"): 0,
        ("fixengine_next_in", "peer"): 6,
        ("fixengine_messages_total", "out", "peer"): 5,
        ("fixengine_rejects_total", "out", "peer"): 1,
        ("fixengine_rejects_total", "in", "peer"): 0,
        ("fixengine_garbled_total", "peer"): 1,
        ("fixengine_gaps_total", "peer"): 0,
        ("fixengine_write_buffer_bytes", "peer"): 0,
    }
    assert {key: metrics[key] for key in expected} == expected
    for name in ("fixengine_handler_latency_seconds", "fixengine_commit_latency_seconds"):
        assert metrics[f"{name}_count", "peer"] == metrics[f"{name}_bucket", "+Inf", "peer"] >= 3
        assert metrics[f"{name}_sum", "peer"] > 0


async def test_a_stuck_handler_shows_as_a_queue(admin):
    release = asyncio.Event()

    @admin.engine.on("D")
    async def stuck(session, message):
        await release.wait()

    peer = await admin.peer()
    await peer.send(*[order_text()] * 7)
    await admin.until(PEER, lambda session: session["handler_queue"] == 7)
    assert (await admin.metrics())["fixengine_handler_queue_messages", "peer"] == 7
    release.set()
    await admin.until(PEER, lambda session: session["handler_queue"] == 0)
