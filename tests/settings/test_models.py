import traceback
from ipaddress import ip_network

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from fixengine.settings import Address, SessionSettings, Settings
from fixengine.settings.session import identity_of
from tests.settings.support import ACCEPTOR, INITIATOR, engine, fault, session


@pytest.mark.parametrize(
    ("text", "host", "port"),
    [
        ("venue.test:9001", "venue.test", 9001),
        ("[::1]:1", "::1", 1),
        (":0", "", 0),
        ("0.0.0.0:65535", "0.0.0.0", 65535),
    ],
)
def test_an_address_reads_and_writes(text, host, port):
    assert Address.parse(text) == Address.parse((host, port)) == (host, port)
    assert str(Address.parse(text)) == text


@pytest.mark.parametrize("text", ["venue.test", "::1:80", "a:65536", "a:-1", "a b:1", "tcp://a:1", 9878])
def test_a_bad_address_is_refused(text):
    assert fault(session, listen=text).startswith("listen: ")


def test_identity_is_pinned_for_ever():
    assert session().identity == "FIX.4.4:BROKER->FUND"
    full = session(
        version="FIX.5.0SP2",
        sender_sub_id="DESK",
        sender_location_id="NY",
        target_comp_id="A/B:C->D%",
        target_location_id="LDN",
        qualifier="q",
    )
    assert full.identity == "FIXT.1.1:BROKER/DESK/NY->A%2FB%3AC-%3ED%25//LDN:q"


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.text("A-/:>%2F", max_size=3), min_size=7, max_size=7))
def test_an_identity_stands_for_one_set_of_ids(ids):
    from urllib.parse import unquote

    keys = [f"{side}_{part}_id" for side in ("sender", "target") for part in ("comp", "sub", "location")]
    identity = identity_of(dict(zip([*keys, "qualifier"], ids, strict=True), begin_string="FIX.4.4"))
    _, sides, qualifier = [*identity.split(":"), ""][:3]
    parts = [part for side in sides.split("->") for part in [*side.split("/"), "", ""][:3]]
    assert [unquote(part) for part in [*parts, qualifier]] == ids


@pytest.mark.parametrize(
    ("version", "begin_string", "resolved"),
    [
        ("FIX.4.2", None, ("FIX.4.2", "FIX.4.2")),
        (None, "FIX.4.0", ("FIX.4.0", "FIX.4.0")),
        ("FIX.5.0SP1", None, ("FIX.5.0SP1", "FIXT.1.1")),
        ("FIX.4.3", "FIXT.1.1", ("FIX.4.3", "FIXT.1.1")),
    ],
)
def test_version_and_begin_string_imply_each_other(version, begin_string, resolved):
    made = session(version=version, begin_string=begin_string)
    assert (made.version, made.begin_string) == resolved


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ({"heartbeet": 1}, "heartbeet: unknown key; did you mean heartbeat?"),
        ({"SenderCompID": "A"}, "SenderCompID: unknown key; did you mean sender_comp_id?"),
        ({"allow": {"unknown_tag": True}}, "allow.unknown_tag: unknown key; did you mean unknown_tags?"),
        ({"heartbeat": -1}, "heartbeat: should be greater than or equal to 0"),
        ({"heartbeat": True}, "heartbeat: should be a number"),
        ({"heartbeat": "soon"}, "heartbeat: should be a whole number"),
        ({"rate_limit": True}, "rate_limit: should be a number"),
        ({"logon_timeout": float("inf")}, "logon_timeout: should be a finite number"),
        ({"timestamp_precision": 10}, "timestamp_precision: should be less than or equal to 9"),
        ({"sender_comp_id": 7}, "sender_comp_id: should be text, in quotes"),
        ({"sender_comp_id": ""}, "sender_comp_id: cannot be empty"),
        ({"target_sub_id": "a\x0135=D"}, "target_sub_id: cannot hold the field separator SOH"),
        ({"password": "a\x01b"}, "password: cannot hold the field separator SOH"),
        ({"header_fields": {"50": "a\x01b"}}, "header_fields.50: cannot hold the field separator SOH"),
        ({"header_fields": {"34": "1"}}, "header_fields.34: is set by the engine"),
        ({"logon_fields": {"SendingTime": "1"}}, "logon_fields.SendingTime: is set by the engine"),
        ({"logon_fields": {"0": "1"}}, "logon_fields.0: should be a tag or a field name"),
        ({"encoding": "utf-16"}, 'encoding: "utf-16" does not keep ASCII'),
        ({"encoding": "utf-8-sig"}, 'encoding: "utf-8-sig" does not keep ASCII'),
        ({"encoding": "hex"}, 'encoding: unknown encoding "hex"'),
        ({"encoding": "ascii", "username": "é"}, "username: cannot be written in ascii"),
        ({"version": "4.4"}, "version: should be one of FIX.4.0, "),
        ({"version": None, "begin_string": "FIXT.1.1"}, "version: is required"),
        ({"begin_string": "FIX.4.2"}, "begin_string: FIX.4.2 cannot carry version FIX.4.4"),
        ({"dictionaries": {"FIX44": "a.xml"}}, "dictionaries.FIX44: should be one of"),
        ({"connect": "a:1"}, "has both listen"),
        ({"listen": None}, "needs listen"),
        ({"listen": None, "connect": ["a:0"]}, "connect: a:0 needs a host and a port"),
        ({"allowed_networks": ["10.0.0.1/8"]}, "allowed_networks: 10.0.0.1/8 has host bits set"),
        ({"reconnect_interval": 9, "reconnect_max_interval": 5}, "reconnect_max_interval: cannot be less"),
    ],
)
def test_a_fault_names_its_key_and_cause(values, text):
    assert fault(session, **values).startswith(text)


def test_short_forms(tmp_path):
    made = SessionSettings(
        **INITIATOR,
        tls=True,
        dictionary="venue.xml",
        allowed_networks="10.0.0.0/8",
        header_fields={"5001": 7, "OnBehalfOfCompID": "X", 5002: True},
        reconnect_interval=60,
    )
    assert made.connect == (Address("127.0.0.1", 9001),)
    assert made.tls.verify
    assert made.dictionaries == {"FIX.4.4": tmp_path / "venue.xml"}
    assert made.allowed_networks == (ip_network("10.0.0.0/8"),)
    assert made.header_fields == {5001: "7", "OnBehalfOfCompID": "X", 5002: "Y"}
    assert made.reconnect_max_interval == 60


def test_settings_are_frozen():
    with pytest.raises(ValidationError, match="frozen"):
        session().heartbeat = 1


def test_defaults_merge_into_sessions(tmp_path):
    defaults = INITIATOR | {
        "allow": {"unknown_tags": True, "empty_values": True},
        "header_fields": {5001: "a", 5002: "b"},
        "hours": "08:00 to 17:00",
        "tls": {"server_name": "gw.venue.test"},
        "dictionary": "common.xml",
    }
    made = Settings(store="memory:", defaults=defaults)
    one = made.session({"allow": {"empty_values": False}, "header_fields": {"5002": "c"}, "tls": True})
    assert (one.allow.unknown_tags, one.allow.empty_values) == (True, False)
    assert one.header_fields == {5001: "a", 5002: "c"}
    assert one.tls.server_name == "gw.venue.test"
    two = made.session({"listen": ":1", "tls": False, "hours": False, "begin_string": "FIX.4.2"})
    assert (two.connect, two.tls, two.hours, two.version) == ((), None, None, "FIX.4.2")
    assert made.session({"dictionaries": {"FIX.4.4": "own.xml"}}).dictionaries == {
        "FIX.4.4": tmp_path / "own.xml"
    }
    assert made.defaults == defaults


def test_a_fault_in_the_defaults_says_so():
    assert fault(Settings, store="memory:", defaults={"heartbeet": 1}).startswith(
        "defaults.heartbeet: unknown"
    )
    text = fault(Settings, store="memory:", defaults=ACCEPTOR | {"heartbeat": "x"}, sessions={"a": {}})
    assert text == "sessions.a.heartbeat: should be a whole number (set in defaults)"


def test_the_store_must_be_named(tmp_path):
    assert fault(Settings).startswith("store: is required")
    assert Settings(store="sqlite:a.db").store.url == f"sqlite:{tmp_path}/a.db"
    assert Settings(store={"url": "postgres://db/fix", "retention_days": False}).store.retention_days is None
    for url in ("a.db", "sqlite:", "sqlite::memory:", "sqlite:///a.db", "memory"):
        assert fault(Settings, store=url).startswith("store.url: should be")


@pytest.mark.parametrize(
    ("other", "text"),
    [
        ({}, "sessions.b: is the same FIX session as a: FIX.4.4:BROKER->FUND"),
        ({"qualifier": "2"}, "sessions.b.qualifier: is not in a Logon"),
        (
            {"target_comp_id": "B", "routes_to": ["aa"]},
            'sessions.b.routes_to: no session is named "aa"; did you',
        ),
        ({"target_comp_id": "B", "routes_to": ["b"]}, "sessions.b.routes_to: cannot name the session itself"),
        ({"target_comp_id": "B", "tls": {"certificate": "c.pem"}}, "sessions.b.tls: must be as for a"),
        ({"target_comp_id": "B", "listen": ":9878"}, "sessions.a.listen: 127.0.0.1:9878 overlaps :9878 of b"),
    ],
)
def test_sessions_are_checked_against_each_other(other, text):
    assert fault(engine, a={}, b=other).startswith(text)


def test_sessions_on_one_address_may_differ_in_client_name():
    tls = {"certificate": "c.pem", "ca": "ca.pem"}
    made = engine(a={"tls": tls | {"client_name": "a"}}, b={"target_comp_id": "B", "tls": tls})
    assert made.sessions["b"].tls.require_client_certificate


def test_a_template_is_an_acceptor():
    made = Settings(store="memory:", templates={"any": ACCEPTOR | {"target_comp_id": "F*"}})
    assert made.templates["any"].max_sessions == 100
    assert fault(Settings, store="memory:", templates={"t": INITIATOR}).startswith(
        "templates.t.listen: is required"
    )


def test_admin_needs_a_token_off_loopback():
    assert Settings(store="memory:", admin={}).admin.listen == ("127.0.0.1", 9880)
    for listen in ("localhost:1", "[::1]:1"):
        assert Settings(store="memory:", admin={"listen": listen}).admin.token is None
    for listen in (":1", "0.0.0.0:1", "[::]:1", "localhost.test:1"):
        assert fault(Settings, store="memory:", admin={"listen": listen}).startswith(
            "admin.token: is required"
        )
    assert (
        fault(Settings, store="memory:", admin={"listen": ":1", "token": ""})
        == "admin.token: cannot be empty"
    )


def test_secrets_stay_out_of_reprs_and_tracebacks():
    secret = "plum" + "-42"
    values = {
        "store": f"postgresql://fix:{secret}@db/fix",
        "admin": {"token": secret},
        "defaults": INITIATOR | {"password": secret, "logon_fields": {96: secret}},
        "sessions": {"a": {"tls": {"certificate": "c.pem", "key_password": secret}}},
    }
    made = Settings(**values)
    assert made.sessions["a"].password.get_secret_value() == secret
    assert secret not in f"{made!r} {made}"
    for broken in (
        {"store": f"postgresq://fix:{secret}@db"},
        {"sessions": {"a": {"password": [secret]}}},
        {"sessions": {"a": {"connect": f"tcp://fix:{secret}@venue"}}},
        {"sessions": {"a": {"logon_fields": {96: secret + "\x01"}}}},
        {"sessions": {"a": {"password": secret + "é", "encoding": "ascii"}}},
    ):
        with pytest.raises(ValueError) as caught:
            Settings(**values | broken)
        assert secret not in "".join(traceback.format_exception(caught.value))
