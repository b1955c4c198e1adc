"""Whether a caller is who a session expects: by address, certificate and password."""

from hmac import compare_digest
from ipaddress import IPv6Address, ip_address

from fixengine.codec import Message
from fixengine.settings import SessionSettings
from fixengine.transport.connection import Connection


def address_allowed(settings: SessionSettings, peer: str) -> bool:
    if not settings.allowed_networks:
        return True
    try:
        address = ip_address(peer)
    except ValueError:
        return False
    if isinstance(address, IPv6Address) and address.ipv4_mapped:
        address = address.ipv4_mapped
    return any(address in network for network in settings.allowed_networks)


def certificate_matches(settings: SessionSettings, connection: Connection) -> bool:
    if not (settings.tls and settings.tls.client_name):
        return True
    certificate = connection.transport.get_extra_info("peercert") or {}
    common = {value for part in certificate.get("subject", ()) for key, value in part if key == "commonName"}
    return settings.tls.client_name in common | {value for _, value in certificate.get("subjectAltName", ())}


def password_matches(settings: SessionSettings, logon: Message) -> bool:
    password = settings.password.get_secret_value() if settings.password else None
    # Before FIX 4.3 a password travels in RawData(96). Both checks always run, so timing tells nothing.
    checks = [
        compare_digest(logon.data(tag) if tag in logon else b"", expected.encode(settings.encoding))
        for tag, expected in ((553, settings.username), (554 if 554 in logon else 96, password))
        if expected is not None
    ]
    return all(checks)
