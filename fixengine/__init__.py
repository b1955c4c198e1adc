"""An asyncio FIX session engine. Start with `Engine`, `Session` and `Message`."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fixengine.codec import (
        FieldMap,
        FieldMissing,
        InvalidMessage,
        Message,
        decode,
        encode,
        implementation,
    )
    from fixengine.dictionary import DictionaryError
    from fixengine.dispatch.requests import RequestRejected
    from fixengine.encodings import from_fixml, from_json, to_fixml, to_json
    from fixengine.engine.engine import Engine
    from fixengine.engine.router import Router
    from fixengine.errors import BusinessReject, FixError, NotLoggedOn, OutboxFull
    from fixengine.rules import Violation, check
    from fixengine.session.session import Session
    from fixengine.settings import SessionSettings, Settings, SettingsError
    from fixengine.store import StoreError

__all__ = [
    "BusinessReject",
    "DictionaryError",
    "Engine",
    "FieldMap",
    "FieldMissing",
    "FixError",
    "InvalidMessage",
    "Message",
    "NotLoggedOn",
    "OutboxFull",
    "RequestRejected",
    "Router",
    "Session",
    "SessionSettings",
    "Settings",
    "SettingsError",
    "StoreError",
    "Violation",
    "check",
    "decode",
    "encode",
    "from_fixml",
    "from_json",
    "implementation",
    "to_fixml",
    "to_json",
]

_HOMES = {
    "codec": "FieldMap FieldMissing InvalidMessage Message decode encode implementation",
    "dictionary": "DictionaryError",
    "encodings": "from_fixml from_json to_fixml to_json",
    "errors": "BusinessReject FixError NotLoggedOn OutboxFull",
    "rules": "Violation check",
    "engine.engine": "Engine",
    "engine.router": "Router",
    "dispatch.requests": "RequestRejected",
    "session.session": "Session",
    "settings": "SessionSettings Settings SettingsError",
    "store": "StoreError",
}

if not TYPE_CHECKING:
    # Names load on first use: reading a log needs no pydantic, and the build has none.
    def __getattr__(name):
        if name in ("blocking", "events"):
            return import_module(f"fixengine.{name}")
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(import_module(f"fixengine.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'fixengine' has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__})
