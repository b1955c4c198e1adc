"""For testing handlers over real sockets: a connected pair of engines, and a scripted counterparty."""

from fixengine.testing.counterparty import Counterparty
from fixengine.testing.failures import expect_failure
from fixengine.testing.pair import Pair

__all__ = ["Counterparty", "Pair", "expect_failure"]
