"""Fixtures for pytest-asyncio. pytest loads this in every run, so the engine is imported only on use.

`@pytest.mark.fix(version="FIX.4.2", heartbeat=5)` gives their sessions other settings, and
`initiator=True` makes `fix_engine` one.
"""

from __future__ import annotations

from collections.abc import AsyncIterator, Generator
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from fixengine.engine.engine import Engine
    from fixengine.testing import Counterparty, Pair
    from fixengine.testing.failures import Watch

_WATCHES = pytest.StashKey["list[Watch]"]()


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "fix(**settings): session settings for the fix_* fixtures")


def _settings(request: pytest.FixtureRequest) -> dict[str, Any]:
    settings: dict[str, Any] = {"version": "FIX.4.4"}
    for marker in reversed(list(request.node.iter_markers("fix"))):
        settings |= marker.kwargs
    return settings


def _watches(fixtures: dict[str, object]) -> list[Watch]:
    """By the fixtures' values, since a test may have overridden them with engines of its own."""
    if not fixtures.keys() & {"fix_engine", "fix_pair"}:
        return []
    from fixengine.engine.engine import Engine
    from fixengine.testing.failures import Watch

    pair = fixtures.get("fix_pair")
    engines = fixtures.get("fix_engine"), getattr(pair, "acceptor", None), getattr(pair, "initiator", None)
    return [Watch.of(engine._handlers) for engine in engines if isinstance(engine, Engine)]


def _reporting(watches: list[Watch]) -> Generator[None, object, object]:
    __tracebackhide__ = True
    if not watches:
        return (yield)
    from fixengine.testing.failures import report

    try:
        result = yield
    except BaseException as error:
        report(watches, error)
        raise
    finally:
        for watch in watches:
            watch.note_ending()
    report(watches, None)
    return result


if find_spec("pytest_asyncio") is not None:
    import pytest_asyncio

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(item: pytest.Item) -> Generator[None, object, object]:
        """Here and not in a fixture's teardown, so that the test fails, and does not pass with an error."""
        __tracebackhide__ = True
        item.stash[_WATCHES] = _watches(getattr(item, "funcargs", None) or {})
        return (yield from _reporting(item.stash[_WATCHES]))

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_teardown(item: pytest.Item) -> Generator[None, object, object]:
        """The test's last message may be handled only while the engine stops."""
        __tracebackhide__ = True
        watches = item.stash.get(_WATCHES, [])
        item.stash[_WATCHES] = []
        return (yield from _reporting(watches))

    @pytest_asyncio.fixture
    async def fix_pair(request: pytest.FixtureRequest) -> AsyncIterator[Pair]:
        """An acceptor and an initiator, logged on to each other."""
        from fixengine.testing import Pair

        settings = _settings(request)
        settings.pop("initiator", None)
        async with Pair(**settings) as pair:
            yield pair

    @pytest_asyncio.fixture
    async def fix_engine(request: pytest.FixtureRequest) -> AsyncIterator[Engine]:
        """A running engine with one session, "peer". Override it to test an engine of your own."""
        from fixengine.testing.pair import acceptor, initiator

        settings = _settings(request)
        make = initiator if settings.pop("initiator", False) or "connect" in settings else acceptor
        async with make(**settings) as engine:
            yield engine

    @pytest_asyncio.fixture
    async def fix_peer(fix_engine: Engine) -> AsyncIterator[Counterparty]:
        """A scripted counterparty, logged on to the first session of `fix_engine`."""
        from fixengine.testing import Counterparty

        async with Counterparty.facing(next(iter(fix_engine.sessions.values()))) as peer:
            await peer.logon()
            yield peer
