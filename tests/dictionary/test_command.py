from types import ModuleType

import pytest

from fixengine.cli import main
from fixengine.dictionary import load
from tests.dictionary.layouts import contents
from tests.dictionary.samples import both_layers, defined, xml
from tests.dictionary.test_orchestra import REPOSITORY

VENUE = """extends = 'FIX.5.0'  # Acme
fields.5001 = 'Desk String'
header.add = 'Desk'
messages.U1 = 'Invoice: Desk!'
"""


@pytest.fixture
def command(capsys):
    def command(*arguments, status=0):
        assert main(["dictionary", *map(str, arguments)]) == status
        captured = capsys.readouterr()
        return [" ".join(line.split()) for line in (captured.err if status else captured.out).splitlines()]

    return command


def test_show_a_message(command):
    lines = command("show", "AM", "--version", "FIX.5.0SP2")
    assert lines[:2] == ["PositionMaintenanceReport (AM), FIX.5.0SP2", "721 PosMaintRptID! String"]
    assert "448 > PartyID String" in lines
    assert "226 RepurchaseTerm int, deprecated in FIX.4.4" in lines
    assert "SecurityIDSource(22) is required when SecurityID(48) is present" in lines


def test_show_fields_components_and_the_list_of_messages(command):
    assert command("show", "Side", "--version", "FIX.4.2")[:2] == ["Side (54), FIX.4.2: char", "1 BUY"]
    assert {"ExecutionReport (8), FIX.5.0SP2", "BeginString (8), FIX.5.0SP2: String"} <= set(
        command("show", "8")
    )
    assert command("show", "Parties")[1] == "453 NoPartyIDs NumInGroup"
    assert command("show", "Logon")[0] == "Logon (A), FIXT.1.1"
    assert {"A Logon", "D NewOrderSingle"} <= set(command("show"))


def test_show_a_venues_header(command, write):
    assert command("show", "header", "--file", write(VENUE))[-1] == "5001 Desk String"


def test_show_suggests_a_name(command):
    assert "did you mean 'OrdType'?" in command("show", "OrdTyp", status=2)[0]


def test_convert(command, write, tmp_path):
    source, output = write(REPOSITORY), tmp_path / "out.toml"
    command("convert", source, "-o", output)
    assert contents(load(output)) == contents(load(source))
    assert command("convert", write(VENUE))[0] == "extends = 'FIX.5.0' # Acme"


def test_the_source_is_never_overwritten(command, write):
    path = write(REPOSITORY)
    assert "would replace" in command("convert", path, "-o", path, status=2)[0]
    assert path.read_text() == REPOSITORY


def test_models(command, write):
    assert any(line.startswith("class Invoice(") for line in command("models", write(VENUE)))


@pytest.mark.parametrize("action", [("show", "--file"), ("convert",), ("models",)])
def test_warnings_go_to_standard_error(capsys, write, action):
    path = write(xml("<feld/>"))
    assert main(["dictionary", *action, str(path)]) == 0
    out, err = capsys.readouterr()
    assert err.startswith(f"warning: {path}: message Order: <feld>") and "feld" not in out


def test_show_a_field_by_either_name(command, write):
    path = write(xml(fields=defined(55, "Ticker")))
    assert command("show", "Symbol", "--file", path) == ["Ticker (55), FIX.4.4: String", "also called Symbol"]


def test_models_of_a_file_with_both_layers(write):
    module, output = ModuleType("venue"), write("")
    assert main(["dictionary", "models", str(write(both_layers())), "-o", str(output)]) == 0
    exec(output.read_text(), vars(module))
    message = module.Order(cl_ord_id="A1", book="blue").to_message()
    assert (message.version, message[5002], "desk" in module.Header.model_fields) == (
        "FIX.5.0SP2",
        "blue",
        True,
    )
