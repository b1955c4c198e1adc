"""A client for the admin server, and one for its page."""

import asyncio
from urllib.parse import quote

from prometheus_client.parser import text_string_to_metric_families
from yarl import URL

from fixengine.testing import Counterparty

TOKEN = "quince-7731"
PARTIES = "453=2|448=DESKA|447=D|452=1|802=2|523=p|803=1|523=q|803=2|448=DESKB|447=D|452=3"


def path_of(name):
    return f"/api/sessions/{quote(name, safe='')}"


class Admin:
    def __init__(self, engine, address, token, http, stack):
        self.engine, self.address, self.url = engine, address, f"http://{address}"
        self.session = engine.sessions["peer"]
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._http, self._stack = http, stack

    async def request(self, method, path, headers=None, **options):
        """A header set to None is left out."""
        headers = {
            key: value for key, value in (self._headers | (headers or {})).items() if value is not None
        }
        response = await self._http.request(
            method, URL(self.url + path, encoded=True), headers=headers, **options
        )
        await response.read()
        return response

    async def get(self, path, status=200):
        response = await self.request("GET", path)
        assert response.status == status, await response.text()
        return await response.json()

    async def post(self, path, status=200, **body):
        response = await self.request("POST", path, json=body)
        assert response.status == status, await response.text()
        return await response.json()

    async def until(self, path, condition):
        async with asyncio.timeout(20):
            while not condition(answer := await self.get(path)):
                await asyncio.sleep(0.01)
        return answer

    async def until_state(self, state):
        return await self.until("/api/sessions/peer", lambda session: session["state"] == state)

    async def messages(self):
        return (await self.get("/api/sessions/peer/messages"))["messages"]

    async def metrics(self):
        """Keyed by a sample's name and its label values, in the order of the labels' names."""
        families = list(text_string_to_metric_families(await (await self.request("GET", "/metrics")).text()))
        assert len({family.name for family in families}) == len(families)
        return {
            (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
            for family in families
            for sample in family.samples
        }

    async def add(self, name, target=None):
        """Another acceptor, on the first one's address."""
        return await self.engine.add_session(name, {"target_comp_id": target or name})

    async def peer(self, fields="", name="peer"):
        peer = await self._stack.enter_async_context(Counterparty.facing(self.engine.sessions[name]))
        await peer.logon(fields)
        return peer


async def settle(peer):
    """Returns once the engine has read all that the peer sent."""
    await peer.send("35=1|112=settle")
    while (await peer.expect()).get(112) != "settle":
        pass


class Page:
    """Selenium blocks, so it runs on another thread while the engine has the loop."""

    def __init__(self, browser):
        self.browser = browser

    async def open(self, url):
        await asyncio.to_thread(self.browser.get, url)

    async def enter(self, admin):
        await self.open(admin.url)
        await self.shows("#gate", "token")
        await self.press(TOKEN + "\n")
        await self.shows("#name", "peer")

    async def run(self, script, *arguments):
        return await asyncio.to_thread(self.browser.execute_script, script, *arguments)

    async def texts(self, selector):
        """Of the matching elements that can be seen."""
        script = "return [...document.querySelectorAll(arguments[0])]"
        return await self.run(f"{script}.filter(e => e.checkVisibility()).map(e => e.innerText)", selector)

    async def until(self, selector, condition):
        deadline = asyncio.get_running_loop().time() + 30
        while not condition(texts := await self.texts(selector)):
            assert asyncio.get_running_loop().time() < deadline, f"{selector} still shows {texts}"
            await asyncio.sleep(0.05)
        return texts

    async def shows(self, selector, text):
        return await self.until(selector, lambda texts: any(text in each for each in texts))

    async def refresh(self):
        """As on coming back to the tab, which spares the wait for the next poll."""
        await self.run("document.dispatchEvent(new Event('visibilitychange'))")

    async def click(self, selector):
        await asyncio.to_thread(lambda: self.browser.find_element("css selector", selector).click())

    async def press(self, *keys):
        await asyncio.to_thread(lambda: self.browser.switch_to.active_element.send_keys(*keys))

    async def focused(self):
        return await self.run("return document.activeElement.id || document.activeElement.innerText")

    async def prefer(self, scheme):
        media = {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
        await asyncio.to_thread(self.browser.execute_cdp_cmd, "Emulation.setEmulatedMedia", media)
