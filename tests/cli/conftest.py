import pytest

from fixengine.testing import Counterparty
from tests.cli.commands import IDS


@pytest.fixture
async def peer():
    async with Counterparty(timeout=60) as peer:
        yield peer


@pytest.fixture
async def settings(peer, tmp_path):
    """An initiator whose counterparty is `peer`. More keys of the session can be appended."""
    path = tmp_path / "fund.toml"
    path.write_text(f'[sessions.venue]\n{IDS}connect = "{await peer.listen()}"\n')
    return path
