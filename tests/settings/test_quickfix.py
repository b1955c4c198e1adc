import re
from datetime import UTC, datetime
from ipaddress import ip_network
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from fixengine.settings import Hours, ResetTime, read_settings
from fixengine.settings.quickfix import keys
from fixengine.settings.reader import read_file
from fixengine.settings.writer import dumps
from tests.settings.support import CFG, CONNECTING, fault, write

pytestmark = pytest.mark.usefixtures("dictionary_in_place")

FIXT = "BeginString=FIXT.1.1 DefaultApplVerID=9 "
DAY = "StartTime=08:00:00 EndTime=17:00:00 "


def cfg(lines: str = "") -> Path:
    """The common file with more keys for its session, which may be separated by blanks."""
    return write("broker.cfg", CFG + re.sub(r" (?=[\w.]+=|\[)", "\n", lines))


def read(path: Path):
    """Also holds every file that these tests read to converting without loss."""
    file = read_file(path)
    assert read_settings(write("elsewhere/converted.toml", dumps(file.document))) == file.settings
    return file


def only(lines: str = ""):
    (session,) = read(cfg(lines)).settings.sessions.values()
    return session


def test_quickfix_defaults(tmp_path):
    file = read(write("etc/broker.cfg", CFG))
    session = file.settings.sessions["FIX.4.4:BROKER->FUND"]
    assert file.notes == []
    assert (file.settings.store.url, file.settings.store.name) == (
        f"sqlite:{tmp_path}/store/broker.db",
        "broker",
    )
    assert (session.import_quickfix, session.dictionaries) == (
        tmp_path / "store",
        {"FIX.4.4": tmp_path / "FIX44.xml"},
    )
    assert (session.listen, session.queue_offline, session.logout_timeout) == (("0.0.0.0", 9878), True, 2)
    connecting = only(CONNECTING)
    assert (connecting.listen, connecting.reconnect_interval, connecting.reconnect_max_interval) == (
        None,
        30,
        30,
    )


@pytest.mark.parametrize(
    ("lines", "key", "value"),
    [
        ("SenderSubID=S TargetLocationID=L SessionQualifier=q", "identity", "FIX.4.4:BROKER/S->FUND//L:q"),
        ("SenderLocationID=L TargetSubID=a#b=c", "identity", "FIX.4.4:BROKER//L->FUND/a#b=c"),
        (FIXT, "version", "FIX.5.0SP2"),
        ("BeginString=FIXT.1.1 DefaultApplVerID=FIX.4.2", "version", "FIX.4.2"),
        ("HeartBtInt=20 HeartBtInt=25", "heartbeat", 25),
        ("LogonTimeout=4", "logon_timeout", 4),
        ("LogoutTimeout=4", "logout_timeout", 4),
        ("MaxLatency=9", "max_latency", 9),
        ("MaxLatency=9 CheckLatency=N", "max_latency", 0),
        ("CheckCompID=N", "check_comp_id", False),
        ("ResetOnLogon=y", "reset_on_logon", True),
        ("ResetOnLogout=Y", "reset_on_logout", True),
        ("ResetOnDisconnect=Y", "reset_on_disconnect", True),
        ("PersistMessages=N", "store_messages", False),
        ("SendNextExpectedMsgSeqNum=Y", "next_expected_msg_seq_num", True),
        ("EnableNextExpectedMsgSeqNum=Y", "next_expected_msg_seq_num", True),
        ("EnableLastMsgSeqNumProcessed=Y", "last_msg_seq_num_processed", True),
        ("ResendRequestChunkSize=2500", "resend_chunk_size", 2500),
        ("MillisecondsInTimeStamp=N", "timestamp_precision", 0),
        ("MillisecondsInTimeStamp=Y TimestampPrecision=0", "timestamp_precision", 0),
        ("TimeStampPrecision=MICROS", "timestamp_precision", 6),
        ('LogonTag=553=me LogonTag1=554=a="\\$${b}', "logon_fields", {553: "me", 554: 'a="\\${b}'}),
        ("UseDataDictionary=N", "dictionaries", {}),
        ("SocketAcceptHost=127.0.0.1", "listen", ("127.0.0.1", 9878)),
        ("SocketAcceptAddress=::1", "listen", ("::1", 9878)),
        (
            "AllowedRemoteAddresses=10.0.0.1, ::1",
            "allowed_networks",
            (ip_network("10.0.0.1"), ip_network("::1")),
        ),
        (
            CONNECTING + "SocketConnectHost1=b SocketConnectPort1=2",
            "connect",
            (("venue.test", 9001), ("b", 2)),
        ),
        ("ConnectionType= SocketConnectHost=b SocketConnectPort=2", "connect", (("b", 2),)),
        (CONNECTING + "SocketConnectSourceHost=10.0.0.2", "source_address", ("10.0.0.2", 0)),
        (CONNECTING + "SocketLocalPort=7", "source_address", ("0.0.0.0", 7)),
        (CONNECTING + "ReconnectInterval=5", "reconnect_max_interval", 5),
        (CONNECTING + "ReconnectInterval=3x5;60", "reconnect_max_interval", 60),
        (CONNECTING + "ReconnectInterval=2*0;15;", "reconnect_interval", 1),
        (CONNECTING + "ReconnectInterval=0", "reconnect_max_interval", 1),
        (CONNECTING + "ReconnectInterval=500ms", "reconnect_interval", 0.5),
        (CONNECTING + "SocketConnectHost1=b", "connect", (("venue.test", 9001),)),
        (CONNECTING + "SocketConnectHost2=b SocketConnectPort2=2", "connect", (("venue.test", 9001),)),
        ("ConnectionType=initiator SocketConnectHost1=b SocketConnectPort1=2", "connect", (("b", 2),)),
        ("LogonTimeout=1m30s", "logon_timeout", 90),
        ("LogonTimeout=0", "logon_timeout", 1),
        ("LogoutTimeout=0", "logout_timeout", 1),
        ("MaxLatency=0", "max_latency", 1),
        ("HeartBtInt=+20", "heartbeat", 20),
        ("MaxMessagesInResendRequest=2000", "resend_chunk_size", 2000),
        ("Encoding=ISO-8859-1", "encoding", "iso8859-1"),
        ("RedactFieldsInLogs=553, 925", "mask_tags", (553, 925)),
        ("TimestampPrecision=Microsecond", "timestamp_precision", 6),
        ("TimestampPrecision=Second", "timestamp_precision", 0),
        ("TimestampPrecision=12", "timestamp_precision", 3),
        ("SendNextExpectedMsgSeqNum=Y EnableNextExpectedMsgSeqNum=N", "next_expected_msg_seq_num", True),
        ("AllowedRemoteAddresses=localhost", "allowed_networks", (ip_network("127.0.0.1"),)),
        ("BeginString=FIXT.1.1 DefaultApplVerID=FIX50SP1", "version", "FIX.5.0SP1"),
    ],
)
def test_keys_are_mapped(lines, key, value):
    assert getattr(only(lines), key) == value


@pytest.mark.parametrize(
    ("line", "allowance"),
    [
        ("AllowUnknownMsgFields=Y", "unknown_tags"),
        ("ValidateUserDefinedFields=N", "unknown_user_tags"),
        ("AllowUnknownEnumValues=Y", "unknown_enum_values"),
        ("ValidateUnorderedGroupFields=N", "any_group_order"),
        ("FirstFieldInGroupIsDelimiter=Y", "any_group_delimiter"),
        ("ValidateFieldsOutOfOrder=N", "header_after_body"),
        ("ValidateFieldsHaveValues=N", "empty_values"),
        ("UseDataDictionary=N", "unvalidated"),
        ("ValidateIncomingMessage=N", "unvalidated"),
        ("RejectInvalidMessage=N", "unvalidated"),
        ("ValidateLengthAndChecksum=N", "bad_checksum"),
        ("ValidateChecksum=N", "bad_checksum"),
        ("RequiresOrigSendingTime=N", "poss_dup_without_orig_sending_time"),
    ],
)
def test_each_switch_allows_one_thing(line, allowance):
    assert [key for key, on in only(line).allow if on] == [allowance]
    assert not any(on for _, on in only(line[:-1] + {"Y": "N", "N": "Y"}[line[-1]]).allow)


@pytest.mark.parametrize("folder", ["~", "var\\store"])
def test_the_store_is_sought_where_quickfix_put_it(folder, tmp_path):
    Path(folder).mkdir()
    assert only(f"FileStorePath={folder}").import_quickfix == tmp_path / folder


def test_fixt_dictionaries(tmp_path):
    session = only(
        FIXT + "TransportDataDictionary=t.xml AppDataDictionary=spec\\a.xml appdatadictionary.fix.4.2=b.xml"
    )
    files = {"FIXT.1.1": "t.xml", "FIX.5.0SP2": "spec/a.xml", "FIX.4.2": "b.xml"}
    assert session.dictionaries == {key: tmp_path / name for key, name in files.items()}


@pytest.mark.parametrize(
    ("lines", "hours", "reset_at"),
    [
        ("", None, None),
        (DAY, "08:00 to 17:00", "17:00"),
        ("StartTime=00:00:00 EndTime=00:00:00", None, "00:00"),
        (DAY + "NonStopSession=Y", None, None),
        (DAY + "UseLocalTime=Y", "08:00 to 17:00 local", "17:00 local"),
        (
            DAY + "TimeZone=Asia/Tokyo Weekdays=Mon,Tue",
            "Mon-Tue 08:00 to 17:00 Asia/Tokyo",
            "17:00 Asia/Tokyo",
        ),
        ("StartTime=08:00:00 Asia/Tokyo EndTime=17:00:00", "08:00 Asia/Tokyo to 17:00 UTC", "17:00"),
        (DAY + "StartDay=su EndDay=Friday", "Sun 08:00 to Fri 17:00", "Fri 17:00"),
        (DAY + "StartDay=Sun EndDay=Sun", None, "Sun 08:00"),
        (
            "StartTime=18:00:00 EndTime=17:00:00 StartDay=Sun EndDay=Sun",
            "Sun 18:00 to Sun 17:00",
            "Sun 17:00",
        ),
        (DAY + "LogonTime=09:00:00 LogoutTime=16:00:00", "09:00 to 16:00", "17:00"),
        (DAY + "StartDay=Sun EndDay=Sat LogonDay=Mon LogoutDay=Fri", "Mon 08:00 to Fri 17:00", "Sat 17:00"),
        ("StartTime=00:00:00 EndTime=24:00:00", None, "00:00"),
        ("StartTime=8:00 EndTime=23:59:59.999", "08:00 to 23:59:59", "23:59:59"),
        (
            "StartTime=08:00:00 EndTime=23:59:60 StartDay=Mon EndDay=Fri",
            "Mon 08:00 to Sat 00:00",
            "Sat 00:00",
        ),
        ("StartTime=08:00:00 # opens EndTime=17:00:00", "08:00 to 17:00", "17:00"),
        (DAY + "StartDay=Sun. # opens EndDay=Freitag", "Sun 08:00 to Fri 17:00", "Fri 17:00"),
        (DAY + "StartDay=Sun EndDay=Sun TimeZone=UTC", "Sun 08:00 to Sun 17:00", "Sun 17:00"),
        (DAY + "StartDay=Sun EndDay=Sat LogonDay=Mon", "Mon 08:00 to Sat 17:00", "Sat 17:00"),
        (DAY + "StartDay=Sun EndDay=Sat LogoutDay=Fri", "Sun 08:00 to Sat 17:00", "Sat 17:00"),
        (DAY + "StartDay=Sun EndDay=Sat LogoutTime=16:00:00", "Sun 08:00 to Sat 16:00", "Sat 17:00"),
        ("StartTime=17:00:00 EndTime=17:00:00", None, "17:00"),
        ("StartTime=17:00:00 EndTime=17:00:00 PreserveMessageFieldsOrder=Y", None, "00:00"),
        ("Weekdays=Mon,Tue TimeZone=Mars", None, None),
    ],
)
def test_a_period_becomes_hours_and_a_reset(lines, hours, reset_at):
    session = only(lines)
    assert session.hours == (hours and Hours.parse(hours))
    assert session.reset_at == (reset_at and ResetTime.parse(reset_at))


@pytest.mark.parametrize(
    ("lines", "again", "in_session"),
    [
        (DAY, "08:00", None),
        (DAY + "LogonTime=09:00:00", "08:00", None),
        (DAY + "Weekdays=Mon,Fri", "Mon,Fri 08:00", None),
        (DAY + "StartDay=Sun EndDay=Fri", "Sun 08:00", None),
        ("StartTime=00:00:00 EndTime=00:00:00", None, None),
        ("ResetSeqTime=22:00:00 TimeZone=Asia/Tokyo", None, "22:00 Asia/Tokyo"),
        (DAY + "ResetSeqTime=12:00:00", "08:00", "12:00"),
    ],
)
def test_the_start_of_a_period_and_reset_seq_time(lines, again, in_session):
    session = only(lines)
    assert session.reset_again_at == (again and ResetTime.parse(again))
    assert session.reset_in_session_at == (in_session and ResetTime.parse(in_session))
    assert (session.reset_at is None) == ("EndTime" not in lines)


@pytest.mark.parametrize(
    ("name", "zone", "utc"),
    [
        ("Eastern Standard Time", "America/New_York", "21:00"),
        ("gmt standard\xa0time", "Europe/London", "16:00"),
        ("E. South America Standard Time", "America/Sao_Paulo", "20:00"),
        ("UTC-02", "Etc/GMT+2", "19:00"),
        ("CST", "America/Chicago", "22:00"),
        ("EST", "EST", "22:00"),
        ("GMT+8", "UTC+08:00", "09:00"),
        ("GMT-0330", "UTC-03:30", "20:30"),
        ("utc", "UTC", "17:00"),
    ],
)
def test_each_engines_zone_names(name, zone, utc):
    for lines in (f"{DAY}TimeZone={name}", f"StartTime=08:00:00 EndTime=17:00:00 {name}"):
        reset = only(lines).reset_at
        assert (reset.zone, f"{reset.next(datetime(2025, 7, 1, tzinfo=UTC)):%H:%M}") == (zone, utc)


CPP_SERVER = "ServerCertificateFile=/c ServerCertificateKeyFile=/k CertificationAuthoritiesFile=/ca "
GO_PAIR = "SocketCertificateFile=/c SocketPrivateKeyFile=/k SocketCAFile=/ca "
PAIR = {"certificate": "/c", "key": "/k"}
MUTUAL = PAIR | {"ca": "/ca", "require_client_certificate": "True"}


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (CPP_SERVER, PAIR),
        (CPP_SERVER + "CertificateVerifyLevel=1", MUTUAL),
        (CPP_SERVER + "CertificateVerifyLevel=2", PAIR | {"ca": "/ca"}),
        (
            CPP_SERVER + "SSLProtocol=all -TLSv1_2 SSLCipherSuite=HIGH",
            PAIR | {"minimum_version": "1.3", "ciphers": "HIGH"},
        ),
        (GO_PAIR, MUTUAL),
        (GO_PAIR + "SocketUseSSL=Y", PAIR),
        (GO_PAIR + "SocketUseSSL=Y NeedClientAuth=Y", MUTUAL),
        (CONNECTING + "ClientCertificateFile=/c ClientCertificateKeyFile=/k", PAIR),
        (CONNECTING + "SSLProtocol=+TLSv1_2 +TLSv1_3", {}),
        (CONNECTING + "SocketUseSSL=Y SocketInsecureSkipVerify=Y", {"verify": "False"}),
        (CONNECTING + "SocketUseSSL=Y SocketServerName=gw", {"server_name": "gw"}),
        (
            CONNECTING + "SocketUseSSL=Y SNIHostName=gw EnabledProtocols=TLSv1.2,TLSv1.3",
            {"server_name": "gw"},
        ),
        (CONNECTING + "SocketUseSSL=Y SocketMinimumTLSVersion=TLS13", {"minimum_version": "1.3"}),
    ],
)
def test_tls(lines, expected):
    assert {
        key: str(value) for key, value in only(lines).tls.model_dump(exclude_defaults=True).items()
    } == expected


def test_tls_is_off_unless_asked_for():
    assert only().tls is None
    assert only(CONNECTING + "SocketUseSSL=N SocketCAFile=/ca").tls is None
    assert only(CONNECTING + "CertificationAuthoritiesDirectory=/ca").tls.ca == Path("/ca")


def test_sessions_with_their_own_folders_share_one_store(tmp_path):
    second = (
        "[SESSION] BeginString=FIX.4.2 SenderCompID=BROKER TargetCompID=B FileStorePath=b FileStoreSync=Y"
    )
    settings = read(cfg(f"FileLogPath=log {second}")).settings
    assert (settings.store.url, settings.store.fsync) == (f"sqlite:{tmp_path}/store/broker.db", True)
    assert [session.import_quickfix.name for session in settings.sessions.values()] == ["store", "b"]
    assert settings.message_log == tmp_path / "log"


def test_a_session_added_later_gets_quickfix_defaults_but_no_peers_secret():
    later = read_settings(cfg("LogonTag=554=plum")).session({"target_comp_id": "NEW"})
    assert (later.identity, later.queue_offline, later.logon_fields) == ("FIX.4.4:BROKER->NEW", True, {})


def test_case_blanks_comments_and_order_do_not_matter():
    default, session = CFG.split("\n\n")
    messy = f"; a=b\n  # note\n{session}\n{default}".replace("[SESSION]", " [ Session ] ").replace(
        "DEFAULT", "default"
    )
    messy = re.sub(r"(?m)^(\w+)=", lambda key: f"  {key[1].upper()} = ", messy)
    assert read_file(write("broker.cfg", messy))[::2] == (read_settings(cfg()), [])


def test_conversion_keeps_variables_rather_than_secrets(monkeypatch):
    monkeypatch.setenv("FIX_PASSWORD", "plum-42")
    monkeypatch.setenv("FIX_PORT", "7")
    file = read(cfg("LogonTag=554=${FIX_PASSWORD} SocketAcceptPort=${FIX_PORT} Other=${FIX_UNSET}"))
    (session,) = file.settings.sessions.values()
    assert (session.logon_fields, session.listen.port) == ({554: "plum-42"}, 7)
    assert '554 = "${FIX_PASSWORD}"' in dumps(file.document)


@pytest.mark.parametrize(
    ("lines", "error"),
    [
        ("ResetOnLogon=daily", 'line 11: ResetOnLogon: should be Y or N, not "daily"'),
        (
            "HeartBtInt=30 # s",
            'line 11: HeartBtInt: should be a whole number from 0 up, not "30 # s"; a comment',
        ),
        ("SocketAcceptPort=70000", "line 11: SocketAcceptPort: should be a whole number from 0 to 65535"),
        ("TargetCompID=", "[SESSION] at line 7: TargetCompID: is required"),
        ("TargetCompID=${FIX_UNSET}", "line 11: TargetCompID: the environment variable FIX_UNSET is not set"),
        ("BeginString=FIXT.1.1", "[SESSION] at line 7: DefaultApplVerID: is required"),
        ("ConnectionType=initiator", "[SESSION] at line 7: SocketConnectHost: is required"),
        ("StartTime=08:00:00", "line 11: StartTime: needs EndTime"),
        (DAY + "TimeZone=Mars", 'line 13: TimeZone: unknown time zone "Mars"'),
        ("BeginString=FIX.4.0 ResetSeqTime=12:00:00", "line 12: ResetSeqTime: cannot be honoured"),
        (DAY + "TimeZone=Asia/Tokyo EndTime=17:00:00 # shuts", "line 14: EndTime: has a comment"),
        (DAY + "TimeZone=Martian Standard Time", "line 13: TimeZone: unknown time zone"),
        ("AllowedRemoteAddresses=gw.test", "line 11: AllowedRemoteAddresses: cannot be honoured: names"),
        ("DataDictionary=https://a.test/a.xml", "line 11: DataDictionary: cannot be honoured"),
        ("Encoding=utf-16", 'line 11: Encoding: "utf-16" does not keep ASCII'),
        ("RedactFieldsInLogs=Password", "line 11: RedactFieldsInLogs: should be tags"),
        (CONNECTING + "SocketConnectProtocol1=VM_PIPE", "line 14: SocketConnectProtocol1: cannot be"),
        ("AllowedRemoteAddresses=,", "line 11: AllowedRemoteAddresses: '' does not appear to be"),
        ("FileStorePath=C:\\fix", "line 11: FileStorePath: C:\\fix is a Windows path"),
        ("LogonTag=plum-42", "line 11: LogonTag: should be tag=value"),
        ("MySQLStorePassword=plum-42", "line 11: MySQLStorePassword: cannot be honoured: numbers in a"),
        ("ValidateSequenceNumbers=N", "line 11: ValidateSequenceNumbers: cannot be honoured"),
        ("SocketUseSSL=Y", "[SESSION] at line 7: ServerCertificateFile: is required for TLS"),
        ("NeedClientAuth=Y", "[SESSION] at line 7: ServerCertificateFile: is required for TLS"),
        (
            "ServerCertificateFile=c CertificateVerifyLevel=1",
            "[SESSION] at line 7: CertificationAuthoritiesFile",
        ),
        (
            "ServerCertificateFile=c SSLProtocol=TLSv1_3 EnabledProtocols=TLSv1.2",
            "line 13: EnabledProtocols: cannot be honoured",
        ),
        (
            "DataDictionary=C:\\fix\\venue.xml",
            "line 11: DataDictionary: C:\\fix\\venue.xml is a Windows path",
        ),
        ("DynamicSessions=Y", "line 11: DynamicSessions: belongs in [DEFAULT]"),
        ("[SESSION", "line 11: the section name has no closing ]"),
        (CFG, "[SESSION] at line 17: repeats the session at line 7"),
    ],
)
def test_a_fault_names_its_line_and_quickfix_key(lines, error):
    found = fault(read_settings, cfg(lines))
    assert found.startswith(f"broker.cfg: {error}")
    assert "plum" not in found


@pytest.mark.parametrize("rule", keys.REFUSED + keys.IGNORED, ids=lambda rule: rule.keys.split()[0])
def test_a_key_that_is_not_mapped_is_refused_or_noted(rule):
    role = "FileStorePath= " if rule is keys.DATABASES else CONNECTING if rule.role == "initiator" else ""
    for key in rule.keys.split():
        if rule in keys.REFUSED:
            assert f"{key}: cannot be honoured" in fault(read_file, cfg(f"{role}{key}=1"))
        else:
            assert read_file(cfg(f"{key}=1")).notes == [f"{key} is ignored: {rule.reason}"]
        for value in (rule.harmless or "").split():
            assert read_file(cfg(f"{role}{key}={value}")).notes == []


@pytest.mark.parametrize(
    "rule", [rule for rule in keys.REFUSED if rule.role], ids=lambda rule: rule.keys[:20]
)
def test_a_key_for_the_other_role_is_not_refused(rule):
    other = CONNECTING if rule.role == "acceptor" else ""
    for key in rule.keys.split():
        (note,) = read(cfg(f"{other}{key}=1")).notes
        assert note.startswith(f"{key} is ignored: it has no effect on an")


def test_all_that_is_ignored_makes_one_warning():
    second = "[SESSION] BeginString=FIX.4.2 SenderCompID=BROKER TargetCompID=B"
    with capture_logs() as logs:
        read_settings(
            cfg(f"{second} [APP] Key=1 [DEFAULT] ResetOnLogn=Y Password=plum-42 SocketLinger=1\nplum")
        )
    (entry,) = logs
    assert (entry["log_level"], entry["file"]) == ("warning", "broker.cfg")
    assert entry["notes"] == [
        "line 15: section [APP] is ignored with its keys",
        "line 21 is ignored: it is not Key=Value",
        "ResetOnLogn is ignored: it is not a QuickFIX key; did you mean ResetOnLogon?",
        "Password is ignored: QuickFIX leaves it to the application; in TOML, set password",
        "SocketLinger is ignored: socket options are left to the system",
    ]
