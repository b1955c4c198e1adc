from pathlib import Path

import pytest

from fixengine.settings import SessionSettings, Settings, SettingsError

ACCEPTOR = {
    "sender_comp_id": "BROKER",
    "target_comp_id": "FUND",
    "version": "FIX.4.4",
    "listen": "127.0.0.1:9878",
}
INITIATOR = {
    "sender_comp_id": "BROKER",
    "target_comp_id": "VENUE",
    "version": "FIX.4.4",
    "connect": "127.0.0.1:9001",
}

CFG = """\
[DEFAULT]
ConnectionType=acceptor
SocketAcceptPort=9878
FileStorePath=store
DataDictionary=FIX44.xml

[SESSION]
BeginString=FIX.4.4
SenderCompID=BROKER
TargetCompID=FUND
"""
CONNECTING = "ConnectionType=initiator\nSocketConnectHost=venue.test\nSocketConnectPort=9001\n"


def session(**values) -> SessionSettings:
    return SessionSettings(**ACCEPTOR | values)


def engine(**sessions) -> Settings:
    return Settings(store="memory:", defaults=ACCEPTOR, sessions=sessions)


def fault(function, *args, **values) -> str:
    """The text of the SettingsError that the call raises."""
    with pytest.raises(SettingsError) as caught:
        function(*args, **values)
    return str(caught.value)


def write(name: str, text: str) -> Path:
    path = Path(name)
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path
