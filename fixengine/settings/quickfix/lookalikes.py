"""Tells whether a key that no QuickFIX has may be meant to protect the connection."""

import re

_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_PROTECTING_WORDS = {
    "ssl", "tls", "mtls", "cert", "certs", "ca", "crl", "ocsp", "pem", "pfx", "jks", "pkcs", "sni", "secure",
    "insecure", "encrypt", "encrypted", "encryption",
}  # fmt: skip
_LIST_OF_PEERS = r"(allowed|permitted|trusted)(ip|host|remote|address|network|client|peer)|(white|allow)list"
# Sought in the key without its case, so each must be too long to turn up inside another word.
_PROTECTING_PARTS = re.compile(
    r"^ssl|^tls|ssl$|(use|enable|socket|start)(ssl|tls)|certificate|cipher|keystore|truststore|x509"
    r"|(client|peer|server|mutual|require|required|need)auth|auth(entication)?(required|client|peer)"
    r"|verify(peer|host|client|server|mode)|(peer|host|hostname)verif"
    rf"|{_LIST_OF_PEERS}"
)
# With these, "off" can be the strict choice: DisableSSL=N, AllowedIPs=none.
_INVERTED = re.compile(
    r"disabl|skip|ignor|bypass|insecure|unsafe|unsecure|unencrypt|untrust|unverif|without|optional|plain|clear"
    rf"|allow|permit|trustall|trustany|accept(all|any|invalid|self)|fallback|{_LIST_OF_PEERS}"
    r"|(no|non|not|dont)(use|check|verif|valid|ssl|tls|cert|encrypt|secure|auth)|off$"
)
_OFF = {"n", "no", "false", "0", "off", "none", "disable", "disabled"}
_ON = {"y", "yes", "true", "1", "on", "enable", "enabled"}
_TLS_SWITCH = re.compile(
    r"(socket|is)?(use|enable|require)?(ssl|tls|encrypt|encrypted|encryption|secure)(enabled?|required|on)?"
)
_FOR_THE_APPLICATION = re.compile(
    r"securedata(len)?|(encrypt|encrypted|secure)(new|logon)?(password|passphrase|secret|token|api(key|secret))"
    r"(len|method)?|password(is)?encrypt(ed|ion)?(key|method)?"
)


def protects(key: str) -> bool:
    """Our own credentials, such as Password or ApiKey, do not count: without them the peer refuses us."""
    words = {word.lower() for word in _WORDS.findall(key)}
    return bool(words & _PROTECTING_WORDS or _PROTECTING_PARTS.search(_bare(key)))


def is_for_the_application(key: str) -> bool:
    """A credential or a FIX field whose name happens to speak of encryption."""
    return bool(_FOR_THE_APPLICATION.fullmatch(_bare(key)))


def turns_off(key: str, value: str) -> bool:
    return _word(value) in _OFF and not _INVERTED.search(_bare(key))


def turns_tls_on(key: str, value: str) -> bool:
    """And asks for nothing more."""
    return _word(value) in _ON and bool(_TLS_SWITCH.fullmatch(_bare(key)))


def _bare(key: str) -> str:
    return re.sub(r"[\W_]", "", key.lower())


def _word(value: str) -> str:
    return value.partition("#")[0].strip().lower()
