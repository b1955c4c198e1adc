import io
import stat
from pathlib import Path

from fixengine.cli import main
from fixengine.dictionary import bundled
from fixengine.dictionary.writer import dumps
from fixengine.settings import read_settings
from tests.settings.support import CFG, write

TOML = """\
store = "postgresql://fix:plum-42@db.test/fix"
admin.token = "plum-42"

[defaults]
sender_comp_id = "BROKER"
version = "FIX.4.2"
password = "plum-42"

[sessions.fund]
target_comp_id = "FUND"
listen = "127.0.0.1:9878"
allowed_networks = ["10.0.0.0/8"]
routes_to = ["venue"]

[sessions.venue]
target_comp_id = "VENUE"
connect = ["a.test:1", "b.test:2"]
tls.verify = false
hours = "Mon-Fri 08:00 to 17:00 Europe/London"
reset_at = "Sun 17:00"
logon_fields = {96 = "plum-42"}
allow.unknown_tags = true
resend_chunk_size = 2500
"""
EXPLAINED = """\
Keeps numbers and messages in PostgreSQL, under the name "hub".
Serves its admin page on 127.0.0.1:9880, with a token.

Session fund (FIX.4.2:BROKER->FUND)
  Waits for FUND on 127.0.0.1:9878, as BROKER.
  Is always open.
  Is not encrypted.
  Demands a password.
  Admits connections from 10.0.0.0/8.
  Never resets its numbers unasked.
  Refuses to send while off line.
  Speaks FIX.4.2, by the bundled dictionary.
  May route messages to venue.

Session venue (FIX.4.2:BROKER->VENUE)
  Connects to VENUE at a.test:1 or else b.test:2, as BROKER.
  Tries again after 1 to 30 s, and asks for a heartbeat every 30 s.
  Is open Mon-Fri 08:00 to 17:00 Europe/London.
  Uses TLS 1.2 or later, and does NOT verify the server.
  Sends a password.
  Resets its numbers every Sun 17:00 UTC.
  Refuses to send while off line.
  Speaks FIX.4.2, by the bundled dictionary.
  Tolerates: unknown_tags.
  Adds 96 to its Logon.
  Also: resend_chunk_size = 2500

hub.toml is valid: 2 sessions.
"""


def test_check_explains_without_secrets_and_writes_nothing(capsys):
    assert main(["settings", "check", str(write("hub.toml", TOML))]) == 0
    assert capsys.readouterr() == (EXPLAINED, "")
    assert list(Path().iterdir()) == [Path("hub.toml")]


def test_check_works_on_an_ascii_terminal(monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr("sys.stdout", terminal)
    assert main(["settings", "check", str(write("hub.toml", TOML.replace("FUND", "CAFÉ")))]) == 0
    assert rb"Waits for CAF\xc9" in terminal.buffer.getvalue()


def test_check_loads_the_files_that_are_named(capsys):
    write("venue.toml", dumps(bundled("FIX.4.0")))
    for line, cause in (
        ('dictionary = "absent.xml"', "absent.xml: cannot be read"),
        ('dictionary = "venue.toml"', "defines FIX.4.0, but FIX.4.2 is expected"),
        ('tls.certificate = "absent.pem"', "tls.certificate: cannot read"),
    ):
        assert main(["settings", "check", str(write("hub.toml", TOML + line))]) == 2
        out, err = capsys.readouterr()
        assert not out
        assert err.startswith("fixengine: hub.toml: sessions.venue")
        assert cause in err


def test_convert_prints_toml_and_warns_apart(capsys):
    path = write("broker.cfg", CFG + "SocketLinger=1")
    assert main(["settings", "convert", str(path)]) == 0
    out, err = capsys.readouterr()
    assert err.startswith("warning: SocketLinger is ignored")
    assert read_settings(write("new.toml", out)) == read_settings(path)
    assert main(["settings", "convert", "new.toml"]) == 2
    assert "is TOML already" in capsys.readouterr().err


def test_convert_writes_a_private_file_and_replaces_none(capsys):
    command = ["settings", "convert", str(write("broker.cfg", CFG)), "-o", "new.toml"]
    assert main(command) == 0
    assert read_settings("new.toml") == read_settings("broker.cfg")
    assert stat.S_IMODE(Path("new.toml").stat().st_mode) == 0o600
    write("new.toml", "edited")
    assert main(command) == 2
    assert "exists already" in capsys.readouterr().err
    assert Path("new.toml").read_text() == "edited"


def test_check_explains_resets_gaps_and_extension_packs(capsys):
    more = 'reset_again_at = "Mon 08:00"\nreset_in_session_at = "12:00"\n'
    more += 'version = "FIX.5.0SP2"\nextension_packs = true\non_gap = "skip"'
    assert main(["settings", "check", str(write("hub.toml", TOML + more))]) == 0
    out = capsys.readouterr().out
    assert "every Sun 17:00 UTC, again every Mon 08:00 UTC and daily at 12:00 UTC if logged on" in out
    assert "the missing messages are NOT asked for" in out
    assert "FIX.5.0SP2 by FIX.Latest" in out


def test_check_prints_a_dictionarys_warnings_and_finds_what_would_stop_the_start(tmp_path, capsys):
    session = 'sender_comp_id = "A"\ntarget_comp_id = "B"\nversion = "FIX.4.2"\nconnect = "127.0.0.1:1"\n'
    (tmp_path / "venue.toml").write_text(dumps(bundled("FIX.4.4")))
    (path := tmp_path / "hub.toml").write_text(f'[sessions.b]\n{session}dictionaries.ACME = "venue.toml"')
    assert main(["settings", "check", str(path)]) == 0
    output = capsys.readouterr()
    assert "venue.toml: not used for ACME" in output.err and "ACME:" not in output.out
    path.write_text(f"[sessions.b]\n{session}logon_fields.Acount = 1")
    assert main(["settings", "check", str(path)]) == 2
    assert "sessions.b.logon_fields.Acount: is not a field" in capsys.readouterr().err
