"""A QuickFIX session's role and addresses."""

import re
from ipaddress import ip_network
from typing import Any

from fixengine.settings.address import Address
from fixengine.settings.quickfix.sections import Section, expanded
from fixengine.settings.quickfix.tls import tls_table

_STEP = re.compile(r"\s*(?:[0-9]+[x*])?([0-9]{1,9})\s*")


def network(section: Section) -> dict[str, Any]:
    """The keys that say how a session connects."""
    acceptor = is_acceptor(section)
    values = _listening(section) if acceptor else _connecting(section)
    return values | {"tls": tls_table(section, acceptor)}


def is_acceptor(section: Section) -> bool:
    acceptor = section.choice("ConnectionType", {"acceptor": True, "initiator": False})
    if acceptor is not None:
        return acceptor
    # QuickFIX/Go has no such key.
    for keys in (section.own, section.entries):
        if ("socketacceptport" in keys) != ("socketconnectport" in keys):
            return "socketacceptport" in keys
    raise section.error("ConnectionType", "is required: acceptor or initiator")


def _address(section: Section, host_key: str, port_key: str, least_port: int = 0) -> str:
    host = (section.text(host_key) or "0.0.0.0").strip("[]")
    address = Address(host, section.number(port_key, least_port, 65535) or 0)
    try:
        return str(Address.parse(address))
    except ValueError:
        raise section.error(host_key, "should be a host name or an IP address") from None


def _listening(section: Section) -> dict[str, Any]:
    section.required("SocketAcceptPort")
    host_key = "SocketAcceptHost" if "SocketAcceptHost" in section else "SocketAcceptAddress"
    return {
        "listen": _address(section, host_key, "SocketAcceptPort"),
        "allowed_networks": section.parsed("AllowedRemoteAddresses", _networks),
    }


def _networks(text: str) -> list[str]:
    networks = []
    # Even an empty item is refused, since an empty list would admit everyone.
    for item in map(str.strip, expanded(text).rstrip(",").split(",")):
        if item.lower() == "localhost":
            item = "127.0.0.1"
        elif re.fullmatch(r"[\w.-]*[A-Za-z][\w.-]*", item):
            raise ValueError(f"cannot be honoured: names are not looked up; give the IP address of {item}")
        networks.append(str(ip_network(item)))
    return networks


def _connecting(section: Section) -> dict[str, Any]:
    suffixes = [""]
    # The engines stop at the first number that lacks its host or port.
    while all(f"SocketConnect{part}{len(suffixes)}" in section for part in ("Host", "Port")):
        suffixes.append(str(len(suffixes)))
    for key in section.matching("SocketConnect(Host|Port)[0-9]+"):
        if key[len("SocketConnectHost") :] not in suffixes:
            section.notes.append(f"{key} is ignored, as in QuickFIX: addresses count from 1, in whole pairs")
    if len(suffixes) > 1 and not section.matching("SocketConnect(Host|Port)"):
        del suffixes[0]  # QuickFIX/J lets the list begin at 1.
    addresses = []
    for suffix in suffixes:
        host_key, port_key = f"SocketConnectHost{suffix}", f"SocketConnectPort{suffix}"
        section.required(host_key)
        section.required(port_key)
        addresses.append(_address(section, host_key, port_key, least_port=1))
    return {"connect": addresses, "source_address": _source(section)} | _reconnecting(section)


def _source(section: Section) -> str | None:
    for key in section.matching("SocketConnectSource(Host|Port)[0-9]+"):
        if section.text(key) != section.text(key.rstrip("0123456789")):
            raise section.error(key, "cannot be honoured: a session has one source address")
    for prefix in ("SocketConnectSource", "SocketLocal"):
        if f"{prefix}Host" in section or f"{prefix}Port" in section:
            return _address(section, f"{prefix}Host", f"{prefix}Port")
    return None


def _reconnecting(section: Section) -> dict[str, Any]:
    text = section.text("ReconnectInterval") or ""
    if re.search(r"[;x*]", text) and all(
        matches := [_STEP.fullmatch(step) for step in text.split(";") if step]
    ):
        steps: list[float] = [int(match[1]) or 1 for match in matches if match] or [30]
        section.notes.append("ReconnectInterval's steps become a backoff from the shortest to the longest")
    else:
        steps = [section.seconds("ReconnectInterval") or 30]
    return {"reconnect_interval": min(steps), "reconnect_max_interval": max(steps)}
