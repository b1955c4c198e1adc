"""The page, in Chromium."""

import asyncio

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from selenium.webdriver import Keys

from tests.admin.support import PARTIES, TOKEN, settle
from tests.support import acknowledge, order_text

pytestmark = pytest.mark.xdist_group("chromium")

MARKUP = "<img src=x onerror=document.title='run'><b>bold</b>"


async def test_the_page_asks_for_the_token_and_keeps_it_out_of_urls(start, page):
    admin = await start(token="clé-東京")
    await page.open(admin.url)
    await page.shows("#gate", "needs its token")
    assert not await page.texts("#main")
    await page.press(TOKEN, Keys.ENTER)
    await page.shows("#gate-error", "wrong")
    await page.press("clé-東京", Keys.ENTER)
    await page.shows("#sessions", "Listening")
    urls = await page.run(
        "return [location.href, ...performance.getEntriesByType('resource').map(e => e.name)]"
    )
    assert all(url.startswith(f"{admin.url}/") and TOKEN not in url for url in urls)
    await page.open(admin.url)
    await page.shows("#name", "peer")
    await page.click("#lock")
    await page.shows("#gate", "needs its token")
    assert await page.run("return sessionStorage.length") == 0


async def test_a_session_is_shown_and_a_click_decodes_a_message(start, page):
    admin = await start(token=None)
    acknowledge(admin.engine)
    await page.open(admin.url)
    await page.shows("#no-messages", "No messages")
    peer = await admin.peer("554=plum-42")
    await peer.send(f"{order_text()}|{PARTIES}")
    await peer.expect("35=8")
    await admin.until("/api/sessions/peer", lambda session: any(session["history"]["in"]))
    await page.refresh()
    await page.shows("#messages", "ExecutionReport")
    await page.until("#sessions td", lambda cells: cells[:4] == ["peer", "Logged on", "3", "3"])
    assert await page.run("return document.querySelector('#chart .line.in').getBBox().height") > 20
    assert "554=***" in (await page.texts("#messages"))[0]

    await page.click("#messages tr:nth-child(2)")
    assert ["54", "Side", "1", "BUY"] in [text.split() for text in await page.shows(".field", "Side")]
    indent = """const fields = [...document.querySelectorAll('.field')];
        return fields.find(field => field.innerText.includes(arguments[0])).offsetLeft"""
    lefts = [await page.run(indent, name) for name in ("Symbol", "DESKA", "PartySubIDType", "DESKB")]
    assert lefts[0] < lefts[1] == lefts[3] < lefts[2]

    await settle(peer)
    await page.refresh()
    await page.until("#facts dd", lambda facts: facts[0] == "4")
    assert len(await page.texts("#messages tr")) == 4
    await page.click("#follow")
    await page.shows("#messages", "TestRequest")


async def test_a_counterpartys_text_is_shown_as_text(admin, page):
    name = f"a/{MARKUP}"
    await admin.add(name, "OTHER")
    peer = await admin.peer(name=name)
    await peer.send(f"35=5|58={MARKUP}\u202e")
    await peer.expect("35=5")
    await page.enter(admin)
    await page.click("#sessions tr:nth-child(2)")
    await page.until("#messages tr", lambda rows: len(rows) == 4)
    await page.click("#messages tr:nth-child(2)")
    for selector in ("#sessions", "#facts", "#messages", "#decoded .fields", "#decoded .raw"):
        await page.shows(selector, f"{MARKUP}\\u202e")
    await page.click("#logout")
    await page.shows("#question", name)
    assert await page.run("return document.querySelectorAll('main img, dialog img, td b, dd b').length") == 0


async def test_actions_are_confirmed_and_work_by_keyboard(admin, page, logs):
    peer = await admin.peer()
    await page.enter(admin)

    async def tab_to(target):
        for _ in range(12):
            if await page.focused() == target:
                return
            await page.press(Keys.TAB)
        pytest.fail(f"Tab does not reach {target}")

    await tab_to("logout")
    await page.press(Keys.ENTER)
    await page.shows("#question", "Log out peer?")
    await page.press(Keys.ESCAPE)
    await page.until("#dialog", lambda texts: not texts)
    assert admin.session.logged_on

    await page.press(Keys.TAB)
    await page.press(Keys.ENTER)
    await page.press(Keys.TAB)
    await page.press("1", Keys.ENTER)
    await page.shows("#action-error", "log out before lowering next_out")
    await page.press(Keys.ESCAPE)

    await tab_to("logout")
    await page.press(Keys.ENTER)
    await page.press("back at noon", Keys.ENTER)
    await peer.expect("35=5|58=back at noon")
    await page.shows("#detail-state", "Logged out")

    await tab_to("sequence")
    await page.press(Keys.ENTER)
    await page.press(str(2**60 + 1), Keys.ENTER)
    await page.shows("#facts", str(2**60 + 1))
    assert (admin.session.next_in, admin.session.next_out) == (2**60 + 1, 3)

    await tab_to("logon")
    await page.press(Keys.ENTER)
    await tab_to("confirm")
    await page.press(Keys.ENTER)
    await page.shows("#detail-state", "Listening")
    actions = [entry["action"] for entry in logs if entry["event"] == "admin action"]
    assert actions == ["sequence", "logout", "sequence", "logon"]

    await tab_to("Logout")
    await page.press(Keys.END)
    await page.shows("#decoded-title", "Logon, received")


async def test_a_thousand_sessions_are_paged_searched_and_filtered(start, page):
    admin = await start(others=[f"fund{number}" for number in range(1, 1000)])
    await admin.peer(name="fund777")
    await page.enter(admin)
    await page.shows("#totals", "1 of 1,000 logged on")
    assert len(await page.texts("#sessions tr")) == 25
    await page.click("#next")
    await page.shows("#range", "50 of 1,000")
    await page.click("#sessions tr")
    await page.press(Keys.ARROW_DOWN)
    await page.shows("#name", "fund26")
    await page.refresh()
    await page.click("#search")
    await page.press("FUND99")
    await page.until(
        "#sessions button", lambda names: names == ["fund99", *(f"fund99{n}" for n in range(10))]
    )
    await page.press(Keys.BACKSPACE * 6)
    await page.click("#state option[value=logged_on]")
    await page.until("#sessions button", lambda names: names == ["fund777"])

    await admin.engine.remove_session("fund26")
    await page.refresh()
    await page.shows("#name", "fund777")


async def test_standby_store_failure_and_a_lost_connection_are_shown(start, store, page):
    async def can_act():
        return await page.run("return !!document.querySelector('#detail > .bar button:enabled')")

    store.taken = True
    admin = await start()
    await page.enter(admin)
    await page.shows("#banner", "standby")
    assert not await can_act()

    store.taken = False
    await admin.until("/api/status", lambda status: status["status"] == "ready")
    peer = await admin.peer()
    store.full = True
    await peer.send("35=1|112=x")
    await page.shows("#banner", "no space left on device")

    store.full = False
    await admin.engine.stop()
    await page.refresh()
    await page.shows("#banner", "connection to the engine is lost")
    assert not await can_act()

    await start(listen=admin.address)
    await page.shows("#health", "Serving")
    assert not await page.texts("#banner")


async def test_light_and_dark_follow_the_system(admin, page):
    await page.enter(admin)
    brightness = "return +getComputedStyle(document.body)[arguments[0]].match(/\\d+/)[0]"
    await page.prefer("dark")
    assert await page.run(brightness, "backgroundColor") < 50 < 200 < await page.run(brightness, "color")
    await page.prefer("light")
    assert await page.run(brightness, "color") < 50 < 200 < await page.run(brightness, "backgroundColor")


async def test_a_page_on_another_origin_reads_and_changes_nothing(start, page, logs):
    admin = await start(token=None)

    async def blank(request):
        return web.Response(text="<body></body>", content_type="text/html")

    other = web.Application()
    other.router.add_get("/", blank)
    async with TestServer(other, host="127.0.0.1") as elsewhere:
        await page.open(str(elsewhere.make_url("/")))
        outcomes = await page.run(
            """
            const url = arguments[0], logout = `${url}/api/sessions/peer/logout`;
            const frame = Object.assign(document.createElement("iframe"), { src: url });
            await new Promise((resolve) => { frame.onload = resolve; document.body.append(frame); });
            const tries = await Promise.allSettled([
              fetch(`${url}/api/sessions`),
              fetch(logout, { method: "POST", body: "{}", headers: { "Content-Type": "application/json" } }),
              fetch(logout, { method: "POST", body: "{}", mode: "no-cors" }),
            ]);
            return tries.map((each) => each.status);
            """,
            admin.url,
        )
        complaints = await asyncio.to_thread(page.browser.get_log, "browser")
    assert outcomes == ["rejected"] * 3
    assert "frame-ancestors" in str(complaints)
    assert len([entry for entry in logs if entry["event"] == "admin request refused"]) == 3
    assert (await admin.get("/api/sessions/peer"))["enabled"]
