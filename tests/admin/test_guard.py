import asyncio
import logging

import pytest

from tests.admin.support import TOKEN

READS = [
    "/metrics",
    "/api/status",
    "/api/sessions",
    "/api/sessions/peer",
    "/api/sessions/peer/messages",
]
ACTIONS = [f"/api/sessions/peer/{action}" for action in ("logout", "logon", "sequence")]


async def statuses(admin, headers):
    """Of every route with data or an action."""
    responses = [await admin.request("GET", path, headers) for path in READS]
    for path, body in zip(ACTIONS, ({}, {}, {"next_out": 50}), strict=True):
        responses.append(await admin.request("POST", path, headers, json=body))
    return {response.status for response in responses}


def acted(logs):
    return any(entry["event"] == "admin action" for entry in logs)


@pytest.mark.parametrize(
    "authorization", [None, "", "Bearer", "Bearer ", "Bearer é", f"Bearer {TOKEN}x", f"Basic {TOKEN}", TOKEN]
)
async def test_data_and_actions_need_the_token(admin, logs, authorization):
    assert await statuses(admin, {"Authorization": authorization}) == {401}
    assert not acted(logs)
    assert TOKEN not in str(logs)


async def test_the_token_opens_them_under_any_host_name(admin):
    assert await statuses(admin, {"Host": "fix.example:9880", "Authorization": f"bearer {TOKEN}"}) == {200}


async def test_a_token_in_the_url_is_neither_accepted_nor_logged(admin, logs, caplog):
    caplog.set_level(logging.DEBUG)
    response = await admin.request("GET", f"/api/status?token={TOKEN}", {"Authorization": "Bearer no"})
    assert response.status == 401
    assert response.headers["WWW-Authenticate"].startswith("Bearer")
    assert logs[-1]["event"] == "admin request refused"
    assert TOKEN not in f"{logs}{caplog.text}"


async def test_a_malformed_request_does_not_put_the_token_in_a_log(admin, logs, caplog):
    caplog.set_level(logging.DEBUG)
    reader, writer = await asyncio.open_connection(*admin.address.split(":"))
    writer.write(f"GET /api/status HTTP/1.1\r\nAuthorization : Bearer {TOKEN}\r\n\r\n".encode())
    assert b" 400 " in await reader.readline()
    writer.close()
    assert TOKEN not in f"{logs}{caplog.text}"


async def test_health_and_the_empty_page_need_no_token(admin):
    for path in ("/healthz", "/health", "/", "/static/page.js"):
        response = await admin.request("GET", path, {"Authorization": None})
        assert response.status == 200
        assert "PEER" not in await response.text()


@pytest.mark.parametrize("host", ["localhost", "LOCALHOST:1234", "127.0.0.1:80", "[::1]:9880", "[::1]"])
async def test_with_no_token_loopback_names_are_served(start, host):
    assert await statuses(await start(token=None), {"Host": host, "Origin": f"http://{host}"}) == {200}


@pytest.mark.parametrize(
    "host", ["rebound.test:9880", "127.0.0.1.rebound.test", "localhost.test", ":80", "a b"]
)
async def test_with_no_token_other_names_are_refused(start, logs, host):
    assert await statuses(await start(token=None), {"Host": host, "Origin": f"http://{host}"}) == {403}
    assert not acted(logs)


@pytest.mark.parametrize("token", [None, TOKEN])
@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.test"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
async def test_another_origin_is_refused(start, logs, token, headers):
    assert await statuses(await start(token=token), headers) == {403}
    assert not acted(logs)


async def test_what_a_form_can_send_changes_nothing(start, logs):
    admin = await start(token=None)
    for kind in ("text/plain", "application/x-www-form-urlencoded", "text/plain; application/json"):
        assert (await admin.request("POST", ACTIONS[0], {"Content-Type": kind}, data="{}")).status == 415
    response = await admin.request("GET", ACTIONS[0])
    assert (response.status, response.headers["Allow"]) == (405, "POST")
    assert not acted(logs)


async def test_no_answer_may_be_framed_cached_or_shared(admin):
    preflight = {"Origin": "http://other.test", "Access-Control-Request-Method": "POST"}
    for response in [
        await admin.request("OPTIONS", ACTIONS[0], preflight),
        *[await admin.request("GET", path) for path in ("/", "/api/status", "/nowhere")],
    ]:
        assert "frame-ancestors 'none'" in response.headers["Content-Security-Policy"]
        assert response.headers["Cache-Control"] == "no-store"
        assert not [name for name in response.headers if name.lower().startswith("access-control")]
