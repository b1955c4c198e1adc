import ast
import importlib.util
import json
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest

import fixengine
from fixengine.codec import decode
from fixengine.dictionary import VERSIONS, load
from fixengine.models.generate import generate, module_name
from fixengine.models.naming import attribute_name

ROOT = Path(fixengine.__file__).parents[1]
VENUE = """
extends = "FIX.5.0SP2"
cstm_appl_ver_id = "ACME1"
[fields]
5001 = "DeskCode String"
5002 = "NoRebates NumInGroup"
5003 = "RebateKind char M=MAKER T=TAKER"
5004 = "RebateAmt Amt"
5005 = "GatewayID String"
[header]
add = "GatewayID"
[messages]
U1 = "RebateReport: Account! DeskCode NoRebates![ RebateKind! RebateAmt ]"
"""


def module_for(dictionary, folder):
    path = folder / "venue_models.py"
    path.write_text(generate(dictionary), encoding="ascii")
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ClOrdID", "cl_ord_id"),
        ("MDEntryPx", "md_entry_px"),
        ("PartySubIDs", "party_sub_ids"),
        ("Nested2PartyID", "nested2_party_id"),
        ("IOIid", "ioi_id"),
        ("Yield", "yield_"),
        ("Copy", "copy_"),
        ("ModelConfig", "field_model_config"),
    ],
)
def test_attribute_names(name, expected):
    assert attribute_name(name) == expected


def test_a_venue_s_module_stands_without_its_file(tmp_path):
    (tmp_path / "acme.toml").write_text(VENUE)
    dictionary = load(tmp_path / "acme.toml")
    (tmp_path / "acme.toml").unlink()
    acme = module_for(dictionary, tmp_path)
    header = acme.Header(
        sender_comp_id="A",
        target_comp_id="B",
        msg_seq_num=1,
        sending_time="2027-01-04T12:00Z",
        gateway_id="G",
    )
    rebate = acme.RebatesEntry(rebate_kind=acme.RebateKind.MAKER, rebate_amt=Decimal("0.20"))
    message = acme.RebateReport(account="X", rebates=[rebate], header=header).to_message()
    assert (message.name, message.header[1129]) == ("RebateReport", "ACME1")
    report = acme.RebateReport.from_message(decode(bytes(message), dictionary=dictionary))
    assert (report.rebates, report.header.gateway_id) == ([rebate], "G")
    assert "RebateReport" in dir(acme)
    with pytest.raises(AttributeError, match="RebateRequest"):
        _ = acme.RebateRequest


def test_awkward_names_and_hostile_values_never_become_code(tmp_path):
    attack = 'x\'"""\n);import os;os._exit(3)#\\\u2028😀'
    names = ["Copy", "COPY", "Header", "Decimal", "List", "Self", "None", "Unknown", "Model_Dump"]
    fields = "".join(
        f'<field number="{5000 + place}" name="{name}" type="STRING">'
        f'<value enum="{escaped(attack)}" description="{escaped(attack)}"/>'
        '<value enum="1" description="1st"/><value enum="2" description="_1ST_"/></field>'
        for place, name in enumerate(names)
    )
    members = "".join(f'<field name="{name}" required="N"/>' for name in names)
    (tmp_path / "odd.xml").write_text(
        '<fix type="FIX" major="5" minor="0" servicepack="2"><header/><trailer/><messages>'
        f'<message name="Model" msgtype="U\'&quot;\\" msgcat="app">{members}</message>'
        f"</messages><fields>{fields}</fields></fix>",
        encoding="utf-8",
    )
    dictionary = load(tmp_path / "odd.xml")
    calls = {
        ast.unparse(node.func) for node in ast.walk(ast.parse(generate(dictionary))) if type(node) is ast.Call
    }
    assert calls == {"provide", "globals", "Header"}
    cls = module_for(dictionary, tmp_path).Model_2
    attributes = [name for name in cls.model_fields if name not in ("header", "trailer", "unknown")]
    message = cls(**dict.fromkeys(attributes, attack)).to_message()
    assert [message[name] for name in names] == [attack] * len(names)


def escaped(text):
    return "".join(f"&#{ord(character)};" for character in text)


def test_the_bundled_modules_are_written_with_the_standard_library_alone(tmp_path):
    script = "import sys, pathlib, fixengine.models.generate as g; g.write_bundled(pathlib.Path(sys.argv[1]))"
    subprocess.run([sys.executable, "-S", "-c", script, tmp_path], cwd=ROOT, check=True)
    expected = {module_name(version) + suffix for version in VERSIONS for suffix in (".py", ".pyi")}
    assert {path.name for path in tmp_path.iterdir()} == expected


def test_only_the_classes_in_use_are_built():
    script = (
        "import json, sys, fixengine.models; light = 'pydantic' not in sys.modules;"
        "from fixengine.models import fix42; fix42.NewOrderSingle;"
        "print(json.dumps([light, 'Side' in vars(fix42), 'ExecutionReport' in vars(fix42)]))"
    )
    output = subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True, capture_output=True).stdout
    assert json.loads(output) == [True, True, False]


def test_mypy_sees_attributes_and_checks_constructors(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "acme.toml").write_text('extends = "FIX.4.0"\n[fields]\n5001 = "Date LocalMktDate"\n')
    (tmp_path / "acme.py").write_text(generate(load(tmp_path / "acme.toml")))
    (tmp_path / "use.py").write_text(
        "from decimal import Decimal\n"
        "from acme import OrderStatusRequest, Side\n"
        "from fixengine.models.fix42 import NewOrderSingle\n"
        "def read(order: NewOrderSingle) -> Decimal | None: return order.allocs[0].alloc_shares\n"
        "OrderStatusRequest(cl_ord_id='A', symbol='Z', side=Side.BUY).to_message()\n"
        "OrderStatusRequest(cl_ord_id=1, symbol='Z', side=Side.BUY)\n"
        "OrderStatusRequest(cl_ord_id='A', symbol='Z')\n"
        "def misread(order: NewOrderSingle) -> None: order.prize\n"
    )
    options = ["--strict", "--follow-imports=silent", f"--cache-dir={ROOT / '.mypy_cache' / 'models'}"]
    command = [sys.executable, "-m", "mypy", *options, tmp_path / "use.py", tmp_path / "acme.py"]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    errors = [(line.split(":")[1], line.split()[-1]) for line in output.splitlines() if ": error:" in line]
    assert errors == [("6", "[arg-type]"), ("7", "[call-arg]"), ("8", "[attr-defined]")], output
