"""Which TLS versions and cipher suites a session allows, in each engine's words."""

import re
import ssl
from typing import Any

from fixengine.settings.quickfix.sections import Section, expanded

_MODERN = frozenset({"1.2", "1.3"})
_TLS13_SUITES = {"TLS_AES_128_GCM_SHA256", "TLS_AES_256_GCM_SHA384", "TLS_CHACHA20_POLY1305_SHA256"}
# .NET's SslProtocols. The first two leave the choice to the system.
_DOTNET = {"none": "all", "default": "all", "tls": "TLSv1", "ssl2": "SSLv2", "ssl3": "SSLv3"} | {
    f"tls1{minor}": f"TLSv1.{minor}" for minor in "123"
}


def strength(section: Section) -> dict[str, Any]:
    """The `minimum_version` and `ciphers` of a TLS table."""
    allowed = {
        key: section.parsed(key, _dotnet_protocols if key.lower() == "sslprotocols" else _protocols) or set()
        for key in section.matching("SSLProtocols?|EnabledProtocols")
    }
    ciphers = section.text("SSLCipherSuite")
    if "CipherSuites" in section:
        if ciphers:
            raise section.error("CipherSuites", "cannot be used with SSLCipherSuite; keep one")
        older, newer = _suites(section, "CipherSuites")
        ciphers = ":".join(older) or None
        allowed["CipherSuites"] = {version for version, some in (("1.2", older), ("1.3", newer)) if some}
    if "TLSCipherSuites" in section:
        _suites(section, "TLSCipherSuites")
    enabled = _MODERN
    for key, versions in allowed.items():
        if not versions & _MODERN:
            section.notes.append(
                f"{key}: nothing older than TLS 1.2 is offered, so the peer needs 1.2 or 1.3"
            )
            continue
        enabled &= versions
        if not enabled:
            raise section.error(key, "cannot be honoured: the other keys rule out its versions of TLS")
        if "1.3" not in versions:
            section.notes.append(f"{key}: TLS 1.3 is offered too")
    names = dict.fromkeys(("SSL30", "TLS10", "TLS11"), "old") | {"TLS12": "1.2", "TLS13": "1.3"}
    least = section.choice("SocketMinimumTLSVersion", names)
    if least == "old":
        section.notes.append("SocketMinimumTLSVersion: nothing older than TLS 1.2 is offered")
    return {"minimum_version": "1.3" if least == "1.3" or "1.2" not in enabled else None, "ciphers": ciphers}


def _dotnet_protocols(text: str) -> set[str]:
    return _protocols(" ".join(_DOTNET.get(word.lower(), word) for word in _words(text)))


def _protocols(text: str) -> set[str]:
    enabled: set[str] = set()
    for word in _words(text):
        match = re.fullmatch(r"(?i)([+-]?)(?:all|TLS|SSLv(\d)(?:Hello)?|TLSv(1(?:[._][0-3])?))", word)
        if match is None:
            raise ValueError(f'"{word}" is not a protocol such as TLSv1_2')
        name = match[2] or match[3]
        named = {name.replace("_", ".")} if name else _MODERN
        enabled = enabled - named if match[1] == "-" else enabled | named
    return enabled


def _suites(section: Section, key: str) -> tuple[list[str], set[str]]:
    """Those of a list of standard names that can be offered: OpenSSL's names for TLS 1.2, and TLS 1.3's."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.set_ciphers("HIGH:!aNULL:!PSK:!SRP")
    offered = {cipher["name"] for cipher in context.get_ciphers()}
    names = {name: _openssl_name(name) for name in section.parsed(key, _words) or ()}
    if not offered.intersection(names.values()):
        raise section.error(key, "cannot be honoured: all its suites are unknown, weak or anonymous")
    if lacking := [name for name, ours in names.items() if ours not in offered]:
        section.notes.append(f"{key}: not offered, being unknown, weak or anonymous: {', '.join(lacking)}")
    newer = _TLS13_SUITES.intersection(names)
    if newer and newer != _TLS13_SUITES:
        section.notes.append(f"{key}: the other TLS 1.3 suites are offered too; Python cannot restrict them")
    return [ours for ours in names.values() if ours in offered and ours not in newer], newer


def _openssl_name(name: str) -> str:
    """TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA256 is ECDHE-RSA-AES128-SHA256. TLS 1.3's names are alike in both."""
    if (match := re.fullmatch(r"(?:TLS|SSL)_(\w+)_WITH_(\w+)", name)) is None:
        return name
    cipher = re.sub(r"(?<=AES)_|_CBC|(?<=POLY1305)_SHA256|(?<=CCM)_(?=8)", "", match[2])
    return (cipher if match[1] == "RSA" else f"{match[1]}_{cipher}").replace("_", "-")


def _words(text: str) -> list[str]:
    return re.findall(r"[^\s,:|]+", expanded(text))
