"""What people type without having read the help."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from fixengine.cli import main
from tests.cli.decoding import frame, logon, piped

SETTINGS = """
[sessions.fund]
sender_comp_id = "BROKER"
target_comp_id = "FUND"
version = "FIX.4.4"
listen = "127.0.0.1:9878"
"""


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("broker.toml").write_text(SETTINGS)

    def run(*arguments, status=0):
        try:
            code = main(arguments)
        except SystemExit as stop:
            code = stop.code
        printed = "".join(capsys.readouterr())
        assert code == status, printed
        return printed

    return run


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("", "--help"),
        ("help", "--help"),
        ("help store set", "store set --help"),
        ("store", "store --help"),
        ("-V", "--version"),
        ("settings broker.toml", "settings check broker.toml"),
        ("dictionary --version 4.2 side", "dictionary show Side --version FIX.4.2"),
        ("dictionary show newordersingle --version fix44", "dictionary show D --version FIX.4.4"),
        ("dictionary Header --version fixt11", "dictionary show header --version FIXT.1.1"),
    ],
)
def test_short_forms(cli, typed, meant):
    assert cli(*typed.split()) == cli(*meant.split()) != ""


def test_a_msg_type_keeps_its_letter_case(cli):
    assert cli("dictionary", "d", "--version", "4.2").startswith("SecurityDefinition (d)")


def test_a_store_is_listed_by_default(cli):
    cli("store", "set", "broker.toml", "fund", "--next-in", "77", "--create")
    assert " 77 " in cli("store", "broker.toml")


def test_a_dictionary_file_needs_no_option(cli):
    Path("venue.toml").write_text('extends = "FIX.4.2"\n[messages]\nU1 = "Rebate: Account!"\n')
    assert "U1   Rebate" in cli("dictionary", "show", "venue.toml")


def test_a_misspelt_action_or_version_lists_the_right_ones(cli):
    assert "convert" in cli("settings", "chek", "broker.toml", status=2)
    assert "FIX.5.0SP2" in cli("dictionary", "--version", "4.5", status=2)


def test_a_message_can_be_pasted_as_an_argument(cli):
    printed = cli("decode", "--check", "--json", piped(logon("554=plum-42|")).decode())
    assert "1 message checked, 0 invalid" in printed
    assert "plum-42" not in printed


def test_a_logon_may_choose_the_version_of_a_type_that_it_receives(cli):
    logons = [
        logon("1137=9|", begin="FIXT.1.1"),
        logon("384=1|372=D|385=R|1130=4|1410=Y|1137=9|", begin="FIXT.1.1", route="49=BROKER|56=FUND|"),
    ]
    Path("log").write_bytes(b"".join([*logons, frame(begin="FIXT.1.1")]))
    assert "#2  FIX.4.2" in cli("decode", "log", "--type", "D")


def test_a_python_without_lzma_says_so(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "lzma", None)
    Path("log").write_bytes(b"\xfd7zXZ\0" + bytes(20))
    assert "this Python lacks xz" in cli("decode", "log", status=2)


def test_a_check_names_the_extra_that_is_missing(cli, monkeypatch):
    Path("broker.toml").write_text("[admin]" + SETTINGS)
    assert "warning" not in cli("settings", "broker.toml")
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    assert "pip install 'fixengine[admin]'" in cli("settings", "broker.toml")


@pytest.mark.parametrize(("codec", "status"), [("", 0), ("compiled", 2), ("fast", 2)])
def test_a_missing_codec_is_one_line(codec, status):
    program = "import sys; sys.modules['fixengine.codec._compiled'] = None; import fixengine.__main__"
    result = subprocess.run(
        [sys.executable, "-c", program, "--version"],
        env=os.environ | {"FIXENGINE_CODEC": codec},
        capture_output=True,
        text=True,
    )
    assert (result.returncode, result.stderr.count("\n")) == (status, 1), result.stderr


def test_help_survives_a_closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        result = subprocess.run(
            [sys.executable, "-m", "fixengine"],
            env=os.environ | {"PYTHONUNBUFFERED": "", "FIXENGINE_CODEC": "python"},
            stdout=pipe,
            stderr=subprocess.PIPE,
        )
    assert (result.returncode, result.stderr) == (0, b"")
