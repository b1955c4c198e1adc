import os
import shutil
from contextlib import AsyncExitStack
from types import SimpleNamespace

import pytest
from aiohttp import ClientSession

from fixengine import Engine, Settings
from fixengine.admin import server
from fixengine.store import StoreError
from fixengine.store.memory import MemoryStore
from tests.admin.support import TOKEN, Admin, Page


@pytest.fixture
async def start(logs, monkeypatch):
    """Starts an engine with the session "peer" and an admin server."""
    monkeypatch.setattr(server, "SAMPLE_INTERVAL", 0.05)
    async with AsyncExitStack() as stack:

        async def start(token=TOKEN, listen="127.0.0.1:0", others=(), **session):
            admin = {"listen": listen} | ({"token": token} if token else {})
            defaults = {"sender_comp_id": "ENGINE", "version": "FIX.4.4", "logout_timeout": 0.2}
            defaults["listen"] = "127.0.0.1:0"
            sessions = {"peer": {"target_comp_id": "PEER", **session}}
            sessions |= {name: {"target_comp_id": name.upper()} for name in others}
            engine = Engine(Settings(store="memory:", admin=admin, defaults=defaults, sessions=sessions))
            await stack.enter_async_context(engine)
            address = [entry for entry in logs if entry["event"] == "admin listening"][-1]["address"]
            return Admin(engine, address, token, await stack.enter_async_context(ClientSession()), stack)

        yield start
    assert not [entry for entry in logs if entry["event"] == "admin request failed"]


@pytest.fixture
async def admin(start):
    return await start()


@pytest.fixture
def store(monkeypatch):
    """Set `.full` to make commits fail, and `.taken` to make the engine stand by."""
    faults, commit = SimpleNamespace(full=False, taken=False), MemoryStore.commit

    def commit_unless_full(self, batches):
        if faults.full:
            raise StoreError("no space left on device")
        return commit(self, batches)

    async def claim(self):
        return not faults.taken

    monkeypatch.setattr(MemoryStore, "commit", commit_unless_full)
    monkeypatch.setattr(MemoryStore, "claim", claim)
    return faults


@pytest.fixture(scope="session")
def chromium():
    binary = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    chromedriver = shutil.which("chromedriver")
    if not (binary and chromedriver):
        give_up = pytest.fail if os.environ.get("FIXENGINE_REQUIRE_BROWSER") == "1" else pytest.skip
        give_up("needs chromium and chromedriver on PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    for argument in (
        "--headless=new",
        "--window-size=1280,1100",
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--disable-component-update",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
    ):
        options.add_argument(argument)
    with webdriver.Chrome(options, webdriver.ChromeService(chromedriver)) as browser:
        yield browser


@pytest.fixture
def page(chromium):
    """A browser tab. A script error or a breach of the page's own CSP fails the test."""
    yield Page(chromium)
    complaints = chromium.get_log("browser")
    chromium.execute_script("try { sessionStorage.clear() } catch {}")
    chromium.get("about:blank")
    assert not [entry for entry in complaints if entry["source"] != "network"]
