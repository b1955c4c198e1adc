"""What the four engines accept in a file's form, and where they seek its dictionaries."""

from pathlib import Path

import pytest

from fixengine.cli import main
from fixengine.dictionary.versions import APPL_VER_IDS
from fixengine.settings.reader import read_file
from tests.settings.support import CFG, fault, write
from tests.settings.test_quickfix import cfg, only, read

JAVA = CFG.replace("[SESSION]", "[session]")


def dictionaries(name, text):
    (session,) = read(write(name, text)).settings.sessions.values()
    return {version: str(file.relative_to(Path.cwd())) for version, file in session.dictionaries.items()}


def touch(name):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).touch()


@pytest.mark.parametrize(
    "comment", ["# 東京、".encode("cp932"), "; 配置".encode("gbk"), b"#\x81\0\xff", "Пример".encode("cp1251")]
)
def test_a_comments_bytes_do_not_change_how_values_are_read(comment):
    Path("a.cfg").write_bytes(comment + b"\n" + CFG.replace("FUND", "CAFÉ").encode() + comment)
    file = read_file(Path("a.cfg"))
    assert list(file.settings.sessions) == ["FIX.4.4:BROKER->CAFÉ"]
    assert not any("Windows-1252" in note for note in file.notes)


def test_other_ways_to_comment_a_key_out():
    assert read(write("a.cfg", CFG + "// SSLEnable=Y\n--UseSSL=Y")).notes == [
        "line 12 is ignored: it is not Key=Value"
    ]


def test_javas_files_go_on_through_an_unknown_section_and_may_repeat_a_session():
    text = JAVA + "[validation]\nCheckCompID=N\n"
    assert not read(write("a.cfg", text)).settings.sessions["FIX.4.4:BROKER->FUND"].check_comp_id
    (session,) = read(write("a.cfg", text + JAVA + "HeartBtInt=7")).settings.sessions.values()
    assert (session.check_comp_id, session.heartbeat) == (True, 7)
    assert only("[validation] CheckCompID=N").check_comp_id


def test_a_file_with_javas_keys_is_read_by_javas_rules():
    assert not only("SLF4JLogHeartbeats=N [validation] CheckCompID=N").check_comp_id


@pytest.mark.parametrize(
    "lines",
    [
        "FileStorePath= ResetOnLogon=Y",
        "FileStorePath= ResetOnLogout=Y ResetOnDisconnect=Y",
        "FileStorePath=a",
    ],
)
def test_a_database_is_no_obstacle_if_no_numbers_are_needed_from_it(lines):
    assert read(cfg(f"JdbcURL=jdbc:h2:fix {lines}")).notes[0].startswith("JdbcURL is ignored")


@pytest.mark.parametrize(
    "lines", ["FileStorePath= JdbcURL=a ResetOnLogout=Y", "JdbcStoreMessagesTableName=a"]
)
def test_a_database_that_may_hold_the_numbers_is_refused(lines):
    assert "sessions would start again at 1" in fault(read_file, cfg(lines))


@pytest.mark.parametrize(("word", "meaning"), [("y", True), ("True", True), ("YES", True), ("false", False)])
def test_flags_in_other_words(word, meaning):
    assert only(f"ResetOnLogon={word}").reset_on_logon is meaning


def test_windows_paths_that_lose_nothing_are_only_noted():
    touch("spec/venue.xml")
    lines = r"FileLogPath=C:\log FileStorePath=\\nas\fix ResetOnLogon=Y DataDictionary=C:\app\spec\venue.xml"
    file = read(cfg(lines))
    (session,) = file.settings.sessions.values()
    assert (file.settings.message_log, session.import_quickfix) == (None, None)
    assert session.dictionaries == {"FIX.4.4": Path("spec/venue.xml").absolute()}
    assert sum("is a Windows path" in note for note in file.notes) == 3


def test_a_dictionary_key_that_is_not_read_is_noted():
    touch("FIX44.xml")
    assert read(cfg("AppDataDictionary=venue.xml")).notes == [
        "AppDataDictionary is ignored on FIX.4.4, where DataDictionary is read"
    ]


@pytest.mark.parametrize(("name", "zone"), [("EDT", "America/New_York"), ("UTC+8", "UTC+08:00")])
def test_zones_as_people_write_them(name, zone):
    file = read(cfg(f"StartTime=08:00:00 EndTime=17:00:00 TimeZone={name}"))
    assert any(note.startswith(f"the time zone {name} is read as {zone}") for note in file.notes)
    assert file.settings == read(cfg(f"StartTime=08:00:00 EndTime=17:00:00 TimeZone={zone}")).settings


def test_a_refused_key_of_javas_says_who_may_delete_it():
    assert "only QuickFIX/J reads this key" in fault(read_file, cfg("ResetOnError=Y"))


def test_it_is_only_noted_in_a_file_that_is_plainly_another_engines():
    lines = "ResetOnError=Y MaxMessagesInResendRequest=10"
    assert read(cfg(lines)).notes[0].startswith("ResetOnError is ignored")
    touch("pom.xml")
    assert "ResetOnError: cannot be honoured" in fault(read_file, cfg(lines))


@pytest.mark.parametrize(
    ("name", "value", "found"),
    [
        ("etc/a.cfg", "venue.xml", "etc/venue.xml"),
        ("src/main/resources/fix/a.cfg", "venue.xml", "src/main/resources/venue.xml"),
        ("src/main/resources/fix/a.cfg", "/fix/venue.xml", "src/main/resources/fix/venue.xml"),
        ("app/src/test/resources/a.cfg", "classpath:venue.xml", "app/src/main/resources/venue.xml"),
        ("a.cfg", "venue.xml", "src/main/resources/venue.xml"),
        ("a.cfg", "file:my%20venue.xml", "my venue.xml"),
        ("a.cfg", "Spec\\fix44.XML", "spec/FIX44.xml"),
        ("resources/a.cfg", "FIX44.xml", "resources/FIX44.xml"),
        ("a.cfg", "", "FIX44.xml"),
    ],
)
def test_a_dictionary_is_found_where_its_engine_finds_it(name, value, found):
    touch(name)
    touch(found)
    assert dictionaries(name, CFG.replace("FIX44.xml", value)) == {"FIX.4.4": found}


def test_the_working_directory_comes_first():
    touch("FIX44.xml")
    touch("etc/FIX44.xml")
    assert dictionaries("etc/a.cfg", CFG) == {"FIX.4.4": "FIX44.xml"}


def test_the_bundled_dictionaries_stand_for_javas_jars_only(capsys):
    assert dictionaries("a.cfg", JAVA) == dictionaries("resources/a.cfg", CFG) == {}
    fixt = "BeginString=FIXT.1.1\nDefaultApplVerID=9\nTransportDataDictionary=FIXT11.xml\n"
    assert dictionaries("a.cfg", JAVA + fixt + "AppDataDictionary=FIX50.xml") == {}
    for other in ("FIX42.xml", "spec/FIX44.xml", "venue.xml"):
        assert dictionaries("a.cfg", JAVA.replace("FIX44.xml", other)) == {"FIX.4.4": other}
    assert main(["settings", "check", str(write("a.cfg", CFG))]) == 2
    assert "delete the key to use the bundled one" in capsys.readouterr().err
    touch("pom.xml")
    assert dictionaries("a.cfg", CFG) == {}


@pytest.mark.parametrize(("version", "code"), APPL_VER_IDS.items())
def test_every_version_is_known_by_its_code_and_its_names(version, code, tmp_path):
    for word in (code, version, version.replace(".", "")):
        session = only(f"BeginString=FIXT.1.1 DefaultApplVerID={word} AppDataDictionary.{version}=a.xml")
        assert (session.version, session.dictionaries) == (version, {version: tmp_path / "a.xml"})
