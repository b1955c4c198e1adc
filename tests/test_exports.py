"""The public surface. A name here can never be removed or changed; add to it sparingly."""

import inspect
from importlib import import_module

import pytest

import fixengine
from fixengine.blocking import Client
from fixengine.journal import Journal
from fixengine.testing import Counterparty, Pair

MODULES = {
    "fixengine": """BusinessReject DictionaryError Engine FieldMap FieldMissing FixError InvalidMessage
        Message NotLoggedOn OutboxFull RequestRejected Router Session SessionSettings Settings
        SettingsError StoreError Violation check decode encode from_fixml from_json implementation to_fixml
        to_json""",
    "fixengine.blocking": "Client connect",
    "fixengine.events": """Disconnected Event Expired GapDetected LoggedOn LogonRefused NumbersReset
        RejectReceived RejectSent SetAside StoreFailed""",
    "fixengine.journal": "Entry Journal SearchError VoidPosition",
    "fixengine.testing": "Counterparty Pair expect_failure",
}
FIELD_MAP = "as_float data get group items"
CLASSES = {
    fixengine.Engine: """add_session authenticate before_resend before_route before_send from_file include
        journal middleware on prepare_logon remove_session run sessions settings start stop""",
    fixengine.Router: "on",
    fixengine.Session: """address flush logged_on logon logout name next_in next_out ping post request
        send set_sequence settings stream wait_logged_on writable""",
    Client: "flush post request send stream",
    Journal: "read redeliver",
    fixengine.FieldMap: FIELD_MAP,
    fixengine.Message: f"{FIELD_MAP} header hops msg_type name poss_dup seq_num trailer version",
    Counterparty: """accept connect drop expect expect_disconnect expect_nothing facing frame listen logon
        send send_raw skip""",
    Pair: "client server",
}


def documented(thing):
    return bool(thing.__doc__) and not thing.__doc__.startswith(f"{getattr(thing, '__name__', '')}(")


@pytest.mark.parametrize("name", MODULES)
def test_modules_export_these_names(name):
    module = import_module(name)
    assert sorted(module.__all__) == MODULES[name].split()
    assert [export for export in module.__all__ if not documented(getattr(module, export))] == []


@pytest.mark.parametrize("cls", CLASSES, ids=lambda cls: cls.__name__)
def test_classes_have_these_members(cls):
    members = [name for name in dir(cls) if not name.startswith("_")]
    assert members == sorted(CLASSES[cls].split())
    assert [name for name in members if not inspect.getdoc(getattr(cls, name))] == []


def test_every_error_is_a_fix_error():
    exports = [getattr(fixengine, name) for name in fixengine.__all__]
    errors = [cls for cls in exports if isinstance(cls, type) and issubclass(cls, Exception)]
    assert len(errors) == 10
    assert all(issubclass(error, fixengine.FixError) for error in errors)
