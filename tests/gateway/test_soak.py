"""A short run of benchmarks/hub_soak.py."""

import pytest

from tests.gateway.soak.run import RESETS, soak


@pytest.mark.parametrize("resets", RESETS)
@pytest.mark.parametrize(("store", "kills"), [("sqlite", 4), ("postgres", 2)])
async def test_kills_and_resets_leave_no_message_unaccounted_for(request, tmp_path, store, kills, resets):
    url = "sqlite:hub.db" if store == "sqlite" else request.getfixturevalue("postgres").url
    await soak(url, tmp_path, kills=kills, resets=resets)
