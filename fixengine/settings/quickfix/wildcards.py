"""Acceptors for firms that the file does not list: Java's AcceptorTemplate and Go's DynamicSessions."""

from collections.abc import Iterator
from typing import Any

from fixengine.dictionary.versions import BEGIN_STRINGS, FIXT
from fixengine.settings.quickfix.network import is_acceptor
from fixengine.settings.quickfix.sections import Section

_IDS = "(Sender|Target)(Comp|Sub|Location)ID"
# What a dynamic session takes from a listed one, if [DEFAULT] lacks it.
_BORROWED = ("DefaultApplVerID", "SocketAcceptPort", "SocketAcceptHost")


def is_template(section: Section) -> bool:
    return bool(section.flag("AcceptorTemplate")) and is_acceptor(section)


def is_for_any_version(section: Section) -> bool:
    return section.text("BeginString") == "*" and is_template(section)


def wildcard_keys(section: Section, table: dict[str, Any]) -> dict[str, Any]:
    """What a section's wildcards add to its table."""
    wild = [key for key in section.matching(_IDS) if section.text(key) == "*"]
    if not is_template(section):
        remedy = "; to admit any, set AcceptorTemplate=Y" * is_acceptor(section)
        section.notes.extend(f"{key}=* is no wildcard outside a template{remedy}" for key in wild)
        return {}
    if not table.get("tls", {}).get("require_client_certificate"):
        section.notes.append(
            "a template admits nobody without @engine.authenticate, a client certificate or TOML's password"
        )
    # Java's * also matches an id that is not there.
    return {"optional_ids": True} if any(not key.lower().endswith("compid") for key in wild) else {}


def implied_templates(default: Section, sections: list[Section]) -> Iterator[Section]:
    """The templates that have no section of their own."""
    for section in filter(is_for_any_version, sections):
        versions = [each for each in BEGIN_STRINGS if each != FIXT or "DefaultApplVerID" in section]
        section.notes.append(f"BeginString=* stands for {', '.join(versions)}")
        yield from (section.with_values(section.line, BeginString=each) for each in versions)
    if default.flag("DynamicSessions"):
        yield from _dynamic(default, sections)


def _dynamic(default: Section, sections: list[Section]) -> Iterator[Section]:
    line = default.entries["dynamicsessions"].line
    acceptors = list(filter(is_acceptor, sections))
    template = default.with_values(line, ConnectionType="acceptor", AcceptorTemplate="Y", TargetCompID="*")
    lacking = [key for key in ("BeginString", "SenderCompID") if key not in default]
    if sections and not acceptors and (lacking or "SocketAcceptPort" not in default):
        default.notes.append("DynamicSessions is ignored: it has no effect on an initiator")
    elif not lacking and ("SocketAcceptPort" in default or not acceptors):
        yield template
    elif not acceptors:
        raise default.error("DynamicSessions", f"needs {lacking[0]}, in [DEFAULT] or a [SESSION]")
    else:
        default.notes.append(
            "DynamicSessions admits any firm, but only with a BeginString and SenderCompID of a [SESSION]"
        )
        for section in acceptors:
            keys = ["BeginString", "SenderCompID", *(key for key in _BORROWED if key not in default)]
            yield template.with_values(
                line, **{key: section.entries[key.lower()].value for key in keys if key in section}
            )
