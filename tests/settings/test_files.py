"""TOML files, and what both formats share."""

from pathlib import Path

import pytest

from fixengine.settings import SettingsError, read_settings
from fixengine.settings.reader import read_file
from fixengine.settings.text import MAX_FILE_SIZE
from tests.settings.support import CFG, fault, write

TOML = """\
[defaults]
sender_comp_id = "BROKER"
version = "FIX.5.0SP2"

[sessions.fund]
target_comp_id = "FUND"
listen = "127.0.0.1:9878"
"""


def test_the_store_is_named_after_the_file_and_beside_it(tmp_path):
    store = read_settings(write("etc/broker.v2.toml", TOML)).store
    assert (store.url, store.name, store.fsync) == (f"sqlite:{tmp_path}/etc/broker.v2.db", "broker.v2", False)


def test_relative_paths_start_at_the_file(tmp_path):
    text = 'message_log = "log"\nstore.url = "sqlite:var/a.db"\n' + TOML
    text += 'import_quickfix = "old"\ntls = {certificate = "c.pem", key = "/etc/k.pem", ca = "ca"}\n'
    text += '[defaults.dictionaries]\n"FIX.4.4" = "venue.xml"\n'
    settings, etc = read_settings(write("etc/broker.toml", text)), tmp_path / "etc"
    fund = settings.sessions["fund"]
    assert (settings.message_log, settings.store.url) == (etc / "log", f"sqlite:{etc}/var/a.db")
    assert (fund.tls.certificate, fund.tls.key, fund.tls.ca) == (
        etc / "c.pem",
        Path("/etc/k.pem"),
        etc / "ca",
    )
    assert fund.import_quickfix == etc / "old"
    later = settings.session({"target_comp_id": "B", "connect": "b:1"})
    assert later.dictionaries == {"FIX.4.4": etc / "venue.xml"}


def test_variables_are_read_once_and_stay_text(monkeypatch):
    monkeypatch.setenv("SECRET", 'a"\nheartbeat = 1 ${OTHER}')
    monkeypatch.setenv("BEAT", "7")
    text = TOML + 'password = "${SECRET}"\nheartbeat = "${BEAT}"\nfirms_behind = ["$A$${BEAT}${BEAT}"]\n'
    fund = read_settings(write("a.toml", text)).sessions["fund"]
    assert fund.password.get_secret_value() == 'a"\nheartbeat = 1 ${OTHER}'
    assert (fund.heartbeat, fund.firms_behind) == (7, ("$A${BEAT}7",))


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (
            TOML + 'password = "${FIX_UNSET}"',
            "sessions.fund.password: the environment variable FIX_UNSET is not",
        ),
        (TOML + 'password = "${plum-42}"', "sessions.fund.password: has a ${ that does not begin a ${NAME}"),
        (TOML + "password = plum-42", "is not valid TOML: Invalid value (at line 8, column 12)"),
        (TOML + "heartbeet = 1", "sessions.fund.heartbeet: unknown key; did you mean heartbeat?"),
        (TOML + 'dictionary = "\\u0000"', "sessions.fund.dictionary: a path cannot hold a NUL"),
        (TOML.replace("sessions", "session"), "session: unknown key; did you mean sessions?"),
        (TOML.replace(".fund", ""), "sessions.target_comp_id: should be a table of session keys"),
        (TOML.replace("[sessions.fund]", "[[sessions]]"), "sessions: should be a table of sessions by name"),
        ("store = 1", "store: should be a table"),
        ("a = " + "[" * 5000, "is nested too deeply"),
        ("# nothing", "is empty"),
        ("SQLite format 3\0", "is not a text file"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_fault_names_file_key_and_cause(text, error):
    found = fault(read_settings, write("a.toml", text))
    assert found.startswith(f"a.toml: {error}")
    assert "plum" not in found


def test_files_that_cannot_be_read():
    assert fault(read_settings, "absent.toml") == "absent.toml: cannot be read: No such file or directory"
    assert "must not be named .toml" in fault(read_settings, write("a.toml", CFG))
    assert "has no [DEFAULT] or [SESSION]" in fault(read_settings, write("a.cfg", "SenderCompID=A"))
    with Path("big.toml").open("wb") as file:
        file.truncate(MAX_FILE_SIZE + 1)
    assert "is larger than 16 MiB" in fault(read_settings, "big.toml")


@pytest.mark.parametrize(
    ("name", "text"), [("a.toml", TOML), ("a.cfg", CFG), ("a.txt", CFG)], ids=["toml", "cfg", "txt"]
)
@pytest.mark.parametrize("ending", ["\r\n", "\r", " \t\n", "\r\r\n"])
def test_any_editors_file_reads_like_a_clean_one(name, text, ending):
    text = text.replace("FUND", "CAFÉ-€")
    clean = read_settings(write(name, text))
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"):
        Path(name).write_bytes(text.replace("\n", ending).encode(encoding))
        file = read_file(Path(name))
        assert file.settings == clean
        assert any("Windows-1252" in note for note in file.notes) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("value", "name"), [("\xa01", "NO-BREAK SPACE"), ("\u201c1\u201d", "LEFT DOUBLE QUOTATION MARK")]
)
def test_a_character_from_a_word_processor_is_named(tmp_path, value, name):
    (tmp_path / "a.toml").write_bytes(f"# pasted\nstop_timeout = {value}\n".encode())
    with pytest.raises(SettingsError, match=f"line 2.*{name}"):
        read_file(tmp_path / "a.toml")


def test_another_code_page_is_refused(tmp_path):
    (tmp_path / "a.toml").write_bytes('message_log = "東京、"'.encode("cp932"))
    with pytest.raises(SettingsError, match="save it as UTF-8"):
        read_file(tmp_path / "a.toml")


DIALLING = TOML.replace("listen", "connect")


@pytest.mark.parametrize(
    ("text", "key"),
    [
        (TOML + "heartbeat = 5", "heartbeat"),
        (TOML + 'source_address = ":1"', "source_address"),
        (TOML + "reconnect_interval = 5", "reconnect_interval"),
        (TOML + "max_sessions = 5", "max_sessions"),
        (TOML + 'tls = {certificate = "c", server_name = "a"}', "tls.server_name"),
        (DIALLING + 'allowed_networks = "::1"', "allowed_networks"),
        (DIALLING + "tls.require_client_certificate = true", "tls.require_client_certificate"),
        (DIALLING + 'tls = {verify = false, ca = "ca"}', "tls.ca"),
        (DIALLING + 'tls = {minimum_version = "1.3", ciphers = "HIGH"}', "tls.ciphers"),
        (TOML + "store_messages = false\nresend_limit = 5", "resend_limit"),
        (TOML + 'on_gap = "skip"\nresend_chunk_size = 5', "resend_chunk_size"),
        (TOML + 'version = "FIX.4.1"\ntimestamp_precision = 6', "timestamp_precision"),
        (TOML + 'version = "FIX.4.4"\ndictionaries."FIX.4.2" = "a"', "dictionaries.FIX.4.2"),
        (TOML + 'dictionary = "a"\ndictionaries."FIX.5.0SP2" = "b"', "dictionaries.FIX.5.0SP2"),
        (DIALLING + 'heartbeat = 5\ndictionaries."FIX.4.2" = "a"', None),
        (TOML.replace("sessions", "templates") + "max_sessions = 5\nsource_address = false", None),
        (TOML.replace("[defaults]", "[defaults]\nheartbeat = 5"), None),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_key_without_effect_is_noted(text, key):
    notes = read_file(write("a.toml", text)).notes
    assert [note.partition(" has no effect")[0] for note in notes] == [f"sessions.fund.{key}"] * bool(key)


def test_the_further_resets_need_what_they_rest_on():
    assert "needs reset_at" in fault(read_file, write("a.toml", TOML + 'reset_again_at = "08:00"'))
    old = TOML + 'version = "FIX.4.0"\nreset_in_session_at = "08:00"'
    assert "which FIX.4.0 lacks" in fault(read_file, write("a.toml", old))
