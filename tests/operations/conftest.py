from tests.faults.helpers import LOOPS


def pytest_asyncio_loop_factories(config, item):
    return LOOPS
