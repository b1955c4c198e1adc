import logging

import structlog

from fixengine.testing import Pair, expect_failure
from tests.support import eventually, order


async def test_a_host_with_only_the_standard_library_gets_the_lines(caplog, capsys):
    structlog.reset_defaults()
    caplog.set_level(logging.INFO, "fixengine")
    async with Pair() as pair:

        @pair.acceptor.on("D")
        async def fails(session, message):
            raise RuntimeError("100%s wrong")

        await pair.client.send(order())
        await eventually(lambda: "RuntimeError: 100%s wrong" in caplog.text)
        await expect_failure(pair.acceptor, RuntimeError)
    assert (
        "fixengine",
        logging.INFO,
        "logged on session='peer' next_in=2 next_out=2",
    ) in caplog.record_tuples
    assert capsys.readouterr().out == ""
    assert not structlog.is_configured()
