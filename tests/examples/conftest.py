from tests.gateway.hubs import network
from tests.gateway.processes import programs
from tests.postgres import postgres

__all__ = ["network", "postgres", "programs"]
