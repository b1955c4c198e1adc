from contextlib import AsyncExitStack

import pytest

from tests.protocol.rig import Rig


@pytest.fixture(params=["acceptor", "initiator"])
def role(request):
    """The engine's role. Parametrize it to test only one."""
    return request.param


@pytest.fixture
async def start(role):
    """Starts an engine with these session settings, off line."""
    async with AsyncExitStack() as running:

        async def start(**settings):
            return await running.enter_async_context(Rig(role, **settings))

        yield start


@pytest.fixture
def meet(start):
    """Starts an engine and logs on to it."""

    async def meet(**settings):
        rig = await start(**settings)
        await rig.logon()
        return rig

    return meet
