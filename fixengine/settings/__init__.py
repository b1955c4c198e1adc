"""An engine's settings: validated models, and readers for TOML and QuickFIX files."""

from fixengine.settings.address import Address
from fixengine.settings.base import SettingsError
from fixengine.settings.engine import AdminSettings, Settings, StoreSettings, check_together
from fixengine.settings.reader import read_settings
from fixengine.settings.schedule import Hours, ResetTime
from fixengine.settings.session import SessionSettings
from fixengine.settings.tls import TlsSettings

__all__ = [
    "Address",
    "AdminSettings",
    "Hours",
    "ResetTime",
    "SessionSettings",
    "Settings",
    "SettingsError",
    "StoreSettings",
    "TlsSettings",
    "check_together",
    "read_settings",
]
