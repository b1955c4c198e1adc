import runpy
import tomllib

import pytest

from tests.gateway.hubs import quiet
from tests.gateway.processes import ROOT
from tests.support import stamp

GATEWAY = ROOT / "examples/gateway"
ANSWERS = (
    "QuoteStatusReport (FIX.5.0)",
    "OrderMassCancelReport (FIX.4.4)",
    "DerivativeSecurityList (FIX.4.3)",
    "MarketDataSnapshotFullRefresh (FIX.4.3)",
    "PositionMaintenanceReport (FIX.5.0SP2)",
)


async def test_one_command_runs_the_gateway(programs):
    example = programs.python(GATEWAY / "run.py")
    assert await example.ends(100) == 0, example.output
    for answer in ANSWERS:
        assert f"ALPHA | {answer} from VENUE via HUB" in example.output
    assert "BETA  | ExecutionReport (FIX.4.4) from VENUE via HUB: Symbol SAP, LastQty 100" in example.output
    assert "BETA  | NewOrderSingle was refused: The order is worth 1,157,750" in example.output
    assert example.output.count("the peer logged out") == 3
    assert not list(GATEWAY.glob("*.db*"))


def test_the_single_hub_and_the_nodes_have_the_same_sessions():
    single, node = (tomllib.loads((GATEWAY / name).read_text()) for name in ("hub.toml", "hub-node.toml"))
    assert (single["defaults"], single["sessions"]) == (node["defaults"], node["sessions"])


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ("35=D|38=1001|40=2|44=250", "380=0"),
        ("35=G|41=A0|38=1001|40=2|44=250", "380=0"),
        ("35=D|38=-9999|40=2|44=250", "380=0"),
        ("35=D|38=9999|40=1|44=1", "380=0"),
        ("35=D|152=9000000|40=2|44=250", "380=5"),
        ("35=AB|555=1|600=SAP|38=9999|40=2|44=250", "380=3"),
    ],
)
async def test_the_risk_check_lets_no_order_past_unvalued(network, fields, expected):
    hub = await network.hub(beta={"routes_to": "venue"}, venue={})
    runpy.run_path(GATEWAY / "risk.py")["setup"](hub)
    beta, venue = await network.firm(hub, "beta"), await network.firm(hub, "venue")
    msg_type, _, body = fields.partition("|")
    await beta.send(f"{msg_type}|128=VENUE|11=A1|55=SAP|54=1|60={stamp()}|{body}")
    await beta.expect(f"35=j|{expected}")
    await quiet(venue)
