import pytest

from tests.gateway.hubs import network
from tests.gateway.processes import programs
from tests.postgres import postgres

__all__ = ["network", "postgres", "programs"]


@pytest.fixture(params=["sqlite", "postgres"])
def store(request, tmp_path):
    return (
        f"sqlite:{tmp_path}/hub.db" if request.param == "sqlite" else request.getfixturevalue("postgres").url
    )
