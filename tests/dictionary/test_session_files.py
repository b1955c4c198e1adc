"""The files that a session's settings name, taken together."""

import pytest
from structlog.testing import capture_logs

from fixengine.dictionary import FIXT, DictionaryError, bundled
from fixengine.dictionary.writer import dumps
from fixengine.protocol.dialect import Dialect
from fixengine.protocol.dictionaries import dictionaries_and_warnings, own_dictionaries
from fixengine.settings import SessionSettings
from tests.cli.decoding import frame
from tests.dictionary.samples import both_layers, defined, members, transport_only, with_messages, xml

SP2 = "FIX.5.0SP2"
APPLICATION = 'major="5" minor="0" servicepack="2"'


@pytest.fixture
def session(write):
    """Settings that name a file for each text. Equal texts are one file."""

    def session(version, texts):
        files = {text: write(text) for text in texts.values()}
        return SessionSettings(
            version=version,
            sender_comp_id="BROKER",
            target_comp_id="FUND",
            connect="127.0.0.1:9878",
            dictionaries={key: files[text] for key, text in texts.items()},
        )

    return session


def dictionary_warnings(settings):
    return dictionaries_and_warnings(settings)[1]


def fault(settings, msg_type, body):
    received = Dialect(settings).decoder().decode(frame(msg_type, body, begin=settings.begin_string))
    return received.fault and received.fault.tag


def warns(settings, text):
    return any(text in warning for warning in dictionary_warnings(settings))


@pytest.mark.parametrize(
    "text", [both_layers(), both_layers(APPLICATION), both_layers('major="4" minor="4"')]
)
def test_one_file_serves_both_layers(session, text):
    settings = session(SP2, {FIXT: text, SP2: text})
    assert fault(settings, "D", "5001=north|11=A1|5002=blue|") is None
    assert fault(settings, "D", "11=A1|55=ZED|") == 55
    assert fault(settings, "A", "98=0|108=30|1137=9|") is None
    assert not warns(settings, "not used")


@pytest.mark.parametrize("text", [both_layers(), xml(root='major="Latest"')])
def test_a_dialect_whose_label_leaves_it_open_has_the_sessions_version(session, text):
    assert own_dictionaries(session(SP2, {"ACME": text}))["ACME"].version == SP2


def test_swapped_files_are_refused(session):
    with pytest.raises(DictionaryError, match="swapped"):
        own_dictionaries(session(SP2, {FIXT: both_layers(APPLICATION), SP2: transport_only()}))


def test_what_a_session_cannot_do_without_is_borrowed(session):
    logon = f'<message name="Logon" msgtype="A">{members("Symbol")}</message>'
    settings = session("FIX.4.2", {"FIX.4.2": with_messages(xml(members("ClOrdID")), logon)})
    assert fault(settings, "2", "7=1|16=0|") is fault(settings, "A", "98=0|108=30|55=ZED|") is None
    assert warns(settings, "SendingTime in the header and CheckSum in the trailer")
    assert warns(
        settings, "EncryptMethod, HeartBtInt in Logon and the session messages Heartbeat, TestRequest"
    )


def test_a_standard_header_field_needs_only_to_be_defined(session):
    text = both_layers('major="4" minor="4"').replace("</fields>", f"{defined(50, 'SenderSubID')}</fields>")
    settings = session("FIX.4.4", {"FIX.4.4": text})
    assert (fault(settings, "D", "50=ann|11=A1|"), fault(settings, "D", "57=ann|11=A1|")) == (None, 57)


def test_an_application_files_session_layer_adds_to_the_bundled_one(session):
    logon = f'<message name="Logon" msgtype="A">{members("Book!")}</message>'
    settings = session(SP2, {SP2: with_messages(both_layers(APPLICATION), logon)})
    assert fault(settings, "D", "5001=north|11=A1|") is None
    assert fault(settings, "A", "98=0|108=30|1137=9|5002=blue|") is None
    assert fault(settings, "A", "98=0|108=30|1137=9|") is None
    assert warns(settings, "Desk in the header and Book in Logon: added to FIXT.1.1 as optional")


def test_a_field_of_a_message_is_not_moved_to_the_header(session):
    settings = session(SP2, {SP2: both_layers(APPLICATION).replace(members("Book"), members("Desk"))})
    assert fault(settings, "D", "11=A1|5001=north|") is None


def test_it_gives_way_to_a_named_transport(session):
    settings = session(SP2, {FIXT: dumps(bundled(FIXT)), SP2: both_layers(APPLICATION)})
    assert fault(settings, "D", "5001=north|11=A1|") == 5001
    assert warns(settings, "Desk in the header: not used")


def test_standard_files_give_no_warning(session):
    assert (
        dictionary_warnings(session(SP2, {key: dumps(bundled(key)) for key in (FIXT, SP2, "FIX.4.2")})) == []
    )


DIALECT = f"extends = '{SP2}'\ncstm_appl_ver_id = 'ACME'"


@pytest.mark.parametrize(
    ("version", "texts", "warning"),
    [
        ("FIX.4.4", {"FIX.4.2": "extends = 'FIX.4.2'"}, "a FIX.4.4 session has no messages of FIX.4.2"),
        ("FIX.4.4", {FIXT: transport_only()}, "a FIX.4.4 session has no messages of FIXT.1.1"),
        ("FIX.4.4", {"ACME": "extends = 'FIX.4.4'"}, "not used for ACME: the session's header has no"),
        (SP2, {"ACME": transport_only()}, "not used for ACME"),
        (SP2, {FIXT: both_layers()}, "such as Order, are not used unless you name the file for FIX.5.0SP2"),
        (SP2, {SP2: DIALECT, "ACME": f"{DIALECT} "}, "its CstmApplVerID ACME selects another"),
        (
            SP2,
            {SP2: f"{dumps(bundled(SP2))}[rules]\nA = 'Username required'"},
            "its rules for session messages",
        ),
    ],
    ids=range(7),
)
def test_what_is_never_used_gets_a_warning(session, version, texts, warning):
    assert warns(session(version, texts), warning)


def test_warnings_name_the_file_and_are_logged_once(session):
    settings = session(SP2, {SP2: xml("<feld/>", root=APPLICATION)})
    file, sentence = str(settings.dictionaries[SP2]), "message Order: <feld> has no meaning inside <message>"
    with capture_logs() as lines:
        assert dictionary_warnings(settings) == [f"{file}: {sentence}, and is ignored"]
        assert not lines
        own_dictionaries(settings)
        own_dictionaries(settings)
    assert [(line["file"], line["warnings"]) for line in lines] == [(file, [f"{sentence}, and is ignored"])]
