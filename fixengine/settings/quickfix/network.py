"""A QuickFIX session's role, addresses and TLS."""

import os
import re
from ipaddress import ip_network
from pathlib import Path
from typing import Any

from fixengine.settings.address import Address
from fixengine.settings.quickfix.sections import Section, expanded

_CA_KEYS = "CertificationAuthoritiesFile|CertificationAuthoritiesDirectory|SocketCAFile"


def network(section: Section) -> dict[str, Any]:
    """The keys that say how a session connects."""
    acceptor = _is_acceptor(section)
    values = _listening(section) if acceptor else _connecting(section)
    return values | {"tls": _tls(section, acceptor)}


def path(section: Section, *keys: str) -> str | None:
    """The first of these paths that is set. QuickFIX starts a relative one at the working directory."""
    for key in keys:
        if found := section.parsed(key, _path):
            return found
    return None


def _path(text: str) -> str:
    text = expanded(text)
    if not text:
        raise ValueError("cannot be empty")
    # What QuickFIX made of a backslash on this machine comes first: its store may be there.
    if re.search(r"^[A-Za-z]:/|\\", text) and not os.path.lexists(text):
        if text[1:2] == ":" or text.startswith("\\\\"):
            raise ValueError(f"{text} is a Windows path; give the place on this machine")
        text = text.replace("\\", "/")
    return str(Path(text).absolute())


def _is_acceptor(section: Section) -> bool:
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
    # Even an empty item is refused, since an empty list would admit everyone.
    return [str(ip_network(item.strip())) for item in expanded(text).rstrip(",").split(",")]


def _connecting(section: Section) -> dict[str, Any]:
    suffixes = {""} | {key[17:] for key in section.matching("SocketConnect(Host|Port)[0-9]+")}
    addresses = []
    for suffix in sorted(suffixes, key=lambda digits: (len(digits), digits)):
        host_key, port_key = f"SocketConnectHost{suffix}", f"SocketConnectPort{suffix}"
        # QuickFIX/J lets the list begin at 1.
        if suffix or len(suffixes) == 1 or host_key in section or port_key in section:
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
    text = section.text("ReconnectInterval") or "30"
    if re.fullmatch(r"(([0-9]+x)?[1-9][0-9]{0,8}(;|$))+", text) and not text.isdigit():
        steps = [int(step.rpartition("x")[2]) for step in text.split(";") if step]
        section.notes.append("ReconnectInterval's steps become a backoff from the shortest to the longest")
    else:
        steps = [section.number("ReconnectInterval", least=1) or 30]
    return {"reconnect_interval": min(steps), "reconnect_max_interval": max(steps)}


def _tls(section: Section, acceptor: bool) -> dict[str, Any] | None:
    side = "Server" if acceptor else "Client"
    # C++ turns TLS on in code, so any sign of it in the file has to count: plain text is never the guess.
    signs = f"{side}Certificate(Key)?File|SocketCertificateFile|SocketPrivateKeyFile"
    switch = section.flag("SocketUseSSL")
    if switch is None:
        signs += f"|{_CA_KEYS}|SSLProtocol|SSLCipherSuite|CertificateVerifyLevel"
    wanted = switch or (switch is None and acceptor and section.flag("NeedClientAuth"))
    if not wanted and not section.matching(signs):
        for key in section.matching(
            f"{_CA_KEYS}|Socket(ServerName|MinimumTLSVersion)|SNIHostName|EnabledProtocols"
        ):
            section.notes.append(f"{key} is ignored: TLS is off without SocketUseSSL=Y or a certificate")
        return None
    authorities = section.matching(_CA_KEYS)
    if len(authorities) > 1:
        raise section.error(
            authorities[1], f"cannot be used with {authorities[0]}; put all authorities in one"
        )
    tls: dict[str, Any] = {
        "certificate": path(section, f"{side}CertificateFile", "SocketCertificateFile"),
        "key": path(section, f"{side}CertificateKeyFile", "SocketPrivateKeyFile"),
        "ca": path(section, *authorities),
        "minimum_version": _minimum_version(section),
        "ciphers": section.text("SSLCipherSuite"),
    }
    if tls["certificate"] is None and (acceptor or tls["key"]):
        raise section.error(f"{side}CertificateFile", "is required for TLS (or SocketCertificateFile)")
    tls |= _client_checks(section, tls["ca"]) if acceptor else _server_checks(section, tls["ca"])
    return {key: value for key, value in tls.items() if value is not None}


def _client_checks(section: Section, ca: str | None) -> dict[str, Any]:
    level = section.number("CertificateVerifyLevel", most=2)
    needed = section.flag("NeedClientAuth")
    if level is None and needed is None:
        # QuickFIX/Go demands a client certificate unless SocketUseSSL is set.
        needed = "SocketCertificateFile" in section and not section.flag("SocketUseSSL")
    if not level and not needed:
        if ca:
            section.notes.append("no client certificate is asked for without CertificateVerifyLevel=1")
        return {"ca": None}
    if ca is None:
        cause = "is required to verify client certificates (or SocketCAFile); NeedClientAuth=N asks for none"
        raise section.error("CertificationAuthoritiesFile", cause)
    return {"require_client_certificate": bool(needed) or level == 1}


def _server_checks(section: Section, ca: str | None) -> dict[str, Any]:
    skip = section.flag("SocketInsecureSkipVerify")
    if not skip and ca is None and not section.flag("SocketUseSSL"):
        section.notes.append(
            "the server's certificate is verified against the system's authorities, which QuickFIX C++ "
            "does not do; name yours in CertificationAuthoritiesFile"
        )
    name = section.text("SocketServerName") or section.text("SNIHostName")
    return {"verify": False if skip else None, "server_name": name}


def _minimum_version(section: Section) -> str | None:
    enabled = {"1.2", "1.3"}
    for key in section.matching("SSLProtocol|EnabledProtocols"):
        enabled &= section.parsed(key, _protocols) or set()
        if not enabled:
            raise section.error(key, "cannot be honoured: it allows neither TLS 1.2 nor 1.3")
        if "1.3" not in enabled:
            section.notes.append(f"{key}: TLS 1.3 is offered too")
    versions = dict.fromkeys(("SSL30", "TLS10", "TLS11"), "old") | {"TLS12": "1.2", "TLS13": "1.3"}
    least = section.choice("SocketMinimumTLSVersion", versions)
    if least == "old":
        section.notes.append("SocketMinimumTLSVersion: nothing older than TLS 1.2 is offered")
    return "1.3" if least == "1.3" or "1.2" not in enabled else None


def _protocols(text: str) -> set[str]:
    enabled: set[str] = set()
    for word in expanded(text).replace(",", " ").split():
        match = re.fullmatch(r"([+-]?)(?:all|SSLv(\d)(?:Hello)?|TLSv(1(?:[._][0-3])?))", word, re.IGNORECASE)
        if match is None:
            raise ValueError(f'"{word}" is not a protocol such as TLSv1_2')
        name = match[2] or match[3]
        named = {name.replace("_", ".")} if name else {"1.2", "1.3"}
        enabled = enabled - named if match[1] == "-" else enabled | named
    return enabled
