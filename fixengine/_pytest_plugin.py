"""Fixtures for pytest-asyncio. pytest loads this in every run, so the engine is imported only on use.

`@pytest.mark.fix(version="FIX.4.2", heartbeat=5)` gives their sessions other settings.
"""

from __future__ import annotations

from collections.abc import AsyncIterator
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from fixengine.engine.engine import Engine
    from fixengine.testing import Counterparty, Pair


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "fix(**settings): session settings for the fix_* fixtures")


def _settings(request: pytest.FixtureRequest) -> dict[str, Any]:
    settings: dict[str, Any] = {"version": "FIX.4.4"}
    for marker in reversed(list(request.node.iter_markers("fix"))):
        settings |= marker.kwargs
    return settings


if find_spec("pytest_asyncio") is not None:
    import pytest_asyncio

    @pytest_asyncio.fixture
    async def fix_pair(request: pytest.FixtureRequest) -> AsyncIterator[Pair]:
        """An acceptor and an initiator, logged on to each other."""
        from fixengine.testing import Pair

        async with Pair(**_settings(request)) as pair:
            yield pair

    @pytest_asyncio.fixture
    async def fix_engine(request: pytest.FixtureRequest) -> AsyncIterator[Engine]:
        """A running acceptor with one session, "peer". Override it to test an engine of your own."""
        from fixengine.testing.pair import acceptor

        async with acceptor(**_settings(request)) as engine:
            yield engine

    @pytest_asyncio.fixture
    async def fix_peer(fix_engine: Engine) -> AsyncIterator[Counterparty]:
        """A scripted counterparty, logged on to the first session of `fix_engine`."""
        from fixengine.testing import Counterparty

        async with Counterparty.facing(next(iter(fix_engine.sessions.values()))) as peer:
            await peer.logon()
            yield peer
