"""Tells whether a key that no QuickFIX has may be meant to protect the connection."""

import re

_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_PROTECTING_WORDS = {
    "ssl", "tls", "mtls", "cert", "certs", "ca", "crl", "ocsp", "pem", "pfx", "jks", "pkcs", "sni", "secure",
    "insecure", "encrypt", "encrypted", "encryption",
}  # fmt: skip
# Sought in the key without its case, so each must be too long to turn up inside another word.
_PROTECTING_PARTS = re.compile(
    r"^ssl|^tls|ssl$|(use|enable|socket|start)(ssl|tls)|certificate|cipher|keystore|truststore|x509"
    r"|(client|peer|server|mutual|require|required|need)auth|auth(entication)?(required|client|peer)"
    r"|verify(peer|host|client|server|mode)|(peer|host|hostname)verif"
    r"|(allowed|permitted|trusted)(ip|host|remote|address|network|client|peer)|(white|allow)list"
)


def protects(key: str) -> bool:
    """Our own credentials, such as Password or ApiKey, do not count: without them the peer refuses us."""
    words = {word.lower() for word in _WORDS.findall(key)}
    return bool(words & _PROTECTING_WORDS or _PROTECTING_PARTS.search(re.sub(r"[\W_]", "", key.lower())))
