from tests.faults.conftest import store
from tests.gateway.hubs import network
from tests.gateway.processes import programs

__all__ = ["network", "programs", "store"]
