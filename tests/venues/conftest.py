"""Lays out the files of docs/venues.md, and a mock of a venue for them to dial."""

import runpy
from contextlib import AsyncExitStack

import pytest

from fixengine.testing import Counterparty
from tests.access.test_tls import Authority
from tests.test_docs import BLOCK, FILE_NAME, ROOT


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Gives the page's function for a venue, once these variables are set."""
    for _, code in BLOCK.findall((ROOT / "docs" / "venues.md").read_text()):
        (tmp_path / FILE_NAME.match(code)[1]).write_text(code)
    monkeypatch.chdir(tmp_path)

    def example(name, **variables):
        for key, value in variables.items():
            monkeypatch.setenv(f"{name}_{key}".upper(), str(value))
        return runpy.run_path(f"{name}.py")[name]

    return example


@pytest.fixture
async def mock(tmp_path, monkeypatch):
    """Starts a scripted venue on loopback. Returns it and its address."""
    authority = Authority(tmp_path)
    monkeypatch.setenv("SSL_CERT_FILE", str(authority.file))
    async with AsyncExitStack() as running:

        async def mock(version, venue, client, *, tls=True):
            peer = Counterparty(version, sender_comp_id=venue, target_comp_id=client, timeout=30)
            await running.enter_async_context(peer)
            return peer, await peer.listen(ssl=authority.server() if tls else None)

        yield mock
