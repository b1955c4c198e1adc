import re
import shlex
import sys

from fixengine import check
from fixengine.cli.demo_messages import exchanges, updates

FIVE = {
    "QuoteStatusReport (AI)": "FIX.5.0",
    "OrderMassCancelReport (r)": "FIX.4.4",
    "DerivativeSecurityList (AA)": "FIX.4.3",
    "MarketDataSnapshotFullRefresh (W)": "FIX.4.3",
    "PositionMaintenanceReport (AM)": "FIX.5.0SP2",
}


async def test_the_demo_shows_five_messages_and_recovers_the_lost_ones(programs):
    demo = programs.fixengine("demo")
    assert await demo.ends() == 0, demo.output
    for name, version in FIVE.items():
        assert f"{name}  {version}\n" in demo.output
    assert "MDEntryType OFFER   MDEntryPx 231.55" in demo.output
    lost = re.findall(r"#(\d+) .* lost", demo.output)
    assert lost and lost == re.findall(r"#(\d+) .* resent with PossDupFlag", demo.output)
    assert f"ResendRequest  from #{lost[0]}" in demo.output
    assert demo.output.count("Logout") == 2
    assert demo.output.isascii() and "\x1b" not in demo.output
    assert [path.suffix for path in programs.folder.iterdir()] == [".log"]


async def test_a_closed_pipe_is_no_error(programs):
    demo = programs.start("sh", "-c", f"{shlex.quote(sys.executable)} -m fixengine demo | head -1")
    await demo.ends()
    assert len(demo.output.splitlines()) == 1, demo.output


def test_the_demos_messages_keep_the_conditional_rules():
    messages = [*updates(), *(message for each in exchanges() for message in (each.request, each.answer))]
    assert [str(broken) for message in messages for broken in check(message)] == []
