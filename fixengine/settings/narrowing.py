"""Settings for a program that uses just one of their sessions."""

from fixengine._spelling import did_you_mean
from fixengine.settings.base import SettingsError
from fixengine.settings.engine import Settings


def only_session(settings: Settings, name: str | None) -> Settings:
    """The others must not log on: nobody would handle their messages. With no name there must be only one."""
    names = list(settings.sessions)
    if name is None and len(names) == 1:
        name = names[0]
    if not names:
        raise SettingsError("there is none", "sessions")
    if name is None:
        raise SettingsError(f"choose one of {', '.join(names)}", "sessions")
    if name not in names:
        choices = did_you_mean(name, names) or f"; choose one of {', '.join(names)}"
        raise SettingsError(f'none is named "{name}"{choices}', "sessions")
    kept = {name: settings.sessions[name]}
    return settings.model_copy(update={"sessions": kept, "templates": {}, "admin": None})
