"""A QuickFIX session's TLS. Each of the four engines has its own keys for it."""

import shlex
from pathlib import Path
from typing import Any

from fixengine.settings.quickfix.ciphers import strength
from fixengine.settings.quickfix.keys import REFUSED_WITH_TLS, TLS_KEYS
from fixengine.settings.quickfix.paths import path
from fixengine.settings.quickfix.sections import FLAGS, Section

_CPP_CA_KEYS = "CertificationAuthoritiesFile|CertificationAuthoritiesDirectory"
_CA_KEYS = f"{_CPP_CA_KEYS}|SocketCAFile|SSLCACertificate"


def tls_table(section: Section, acceptor: bool) -> dict[str, Any] | None:
    side = "Server" if acceptor else "Client"
    if not tls_is_on(section, acceptor):
        for key in section.matching("|".join(TLS_KEYS)):
            if FLAGS.get(section.entries[key.lower()].value.lower()) is not False:
                section.notes.append(f"{key} is ignored: TLS is off without SocketUseSSL=Y or a certificate")
        return None
    _refuse_other_formats(section)
    for rule in REFUSED_WITH_TLS:
        for key in section.matching(rule.keys.replace(" ", "|")):
            raise section.error(key, f"cannot be honoured: {rule.reason}")
    authorities = section.matching(_CA_KEYS)
    if len(authorities) > 1:
        cause = f"cannot be used with {authorities[0]}; put all authorities in one"
        raise section.error(authorities[1], cause)
    tls: dict[str, Any] = {
        "certificate": path(section, f"{side}CertificateFile", "SocketCertificateFile", "SSLCertificate"),
        "key": path(section, f"{side}CertificateKeyFile", "SocketPrivateKeyFile"),
        "key_password": section.text("SSLCertificatePassword") if "SSLCertificate" in section else None,
        "ca": path(section, *authorities),
        **strength(section),
    }
    if tls["certificate"] is None and (acceptor or tls["key"]):
        if "SSLEnable" in section:
            raise section.error("SSLCertificate", "is required for TLS")
        raise section.error(f"{side}CertificateFile", "is required for TLS (or SocketCertificateFile)")
    tls |= _client_checks(section, tls["ca"]) if acceptor else _server_checks(section, tls["ca"])
    if tls["ca"] if acceptor else tls["verify"] is None:
        _check_revocation(section)
    return {key: value for key, value in tls.items() if value is not None}


def tls_is_on(section: Section, acceptor: bool) -> bool:
    side = "Server" if acceptor else "Client"
    switch, dotnet_switch = section.flag("SocketUseSSL"), section.flag("SSLEnable")
    if {switch, dotnet_switch} == {True, False}:
        raise section.error("SSLEnable", "contradicts SocketUseSSL; keep one")
    # C++ turns TLS on in code, so any sign of it in the file has to count: plain text is never the guess.
    signs = f"{side}Certificate(Key)?File|SocketCertificateFile|SocketPrivateKeyFile"
    signs += "|Socket(PrivateKey|Certificate)Bytes"
    if switch is None and dotnet_switch is None:
        signs += f"|{_CPP_CA_KEYS}|SocketCAFile|SSLProtocol|SSLCipherSuite|TLSCipherSuites"
        signs += "|CertificateVerifyLevel|CertificateRevocationList.*|SSLCertificate"
        switch = acceptor and section.flag("NeedClientAuth")
    return bool(switch or dotnet_switch or section.matching(signs))


def _is_dotnet(section: Section) -> bool:
    return bool(section.matching("SSLEnable|SSLCertificate"))


def _refuse_other_formats(section: Section) -> None:
    """Python's ssl reads a key only from a PEM file, which is not made behind the user's back."""
    for key in section.matching("SSLCertificate|SSLCACertificate"):
        name = section.required(key)
        if name.upper().startswith("CN="):
            cause = "Windows' certificate store is not read; export the certificate, and name that file"
            raise section.error(key, f"cannot be honoured: {cause}")
        if name.lower().endswith((".pfx", ".p12")):
            command = _to_pem(name, with_key=key.lower() == "sslcertificate")
            raise section.error(key, f"is PKCS #12, which is not read; run {command} and name the result")
    for key, new_key in (("SocketKeyStore", "SocketCertificateFile"), ("SocketTrustStore", "SocketCAFile")):
        if store := section.text(key):
            command = _to_pem(store, with_key=key == "SocketKeyStore")
            cause = f"Java key stores are not read; run {command} and name the result in {new_key} instead"
            raise section.error(key, f"cannot be honoured: {cause}")


def _to_pem(name: str, *, with_key: bool) -> str:
    stem = Path(name.replace("\\", "/")).stem
    source, pem, first = shlex.quote(name.replace("\\", "/")), shlex.quote(f"{stem}.pem"), ""
    if not name.lower().endswith((".pfx", ".p12")):
        copy = shlex.quote(f"{stem}.p12")
        first = (
            f"keytool -importkeystore -srckeystore {source} -destkeystore {copy} -deststoretype PKCS12 && "
        )
        source = copy
    return f"`{first}openssl pkcs12 -legacy -in {source} -out {pem} {'-nodes' if with_key else '-nokeys'}`"


def _check_revocation(section: Section) -> None:
    asked = section.flag("SSLCheckCertificateRevocation")
    if asked:
        cause = "cannot be honoured: revocation is not checked; set it to N to go without"
        raise section.error("SSLCheckCertificateRevocation", cause)
    if asked is None and _is_dotnet(section):
        section.notes.append("revocation is not checked, which QuickFIX/n does unless told otherwise")


def _client_checks(section: Section, ca: str | None) -> dict[str, Any]:
    dotnet = "SSLCertificate" in section
    level = section.number("CertificateVerifyLevel", most=2)
    needed = section.flag("NeedClientAuth") or section.flag("SSLRequireClientCertificate")
    if not section.matching("CertificateVerifyLevel|NeedClientAuth|SSLRequireClientCertificate"):
        # QuickFIX/n demands a client certificate by default, and QuickFIX/Go unless SocketUseSSL is set.
        needed = dotnet or ("SocketCertificateFile" in section and not section.flag("SocketUseSSL"))
    if dotnet and section.flag("SSLValidateCertificates") is False:
        section.notes.append("no client certificate is asked for, since SSLValidateCertificates=N takes any")
        return {"ca": None}
    if not level and not needed:
        if ca:
            switch = "SSLRequireClientCertificate=Y" if dotnet else "CertificateVerifyLevel=1"
            section.notes.append(f"no client certificate is asked for without {switch}")
        return {"ca": None}
    if ca is None and dotnet:
        cause = "is required to verify client certificates; SSLRequireClientCertificate=N asks for none"
        raise section.error("SSLCACertificate", cause)
    if ca is None:
        cause = "is required to verify client certificates (or SocketCAFile); NeedClientAuth=N asks for none"
        raise section.error("CertificationAuthoritiesFile", cause)
    return {"require_client_certificate": bool(needed) or level == 1}


def _server_checks(section: Section, ca: str | None) -> dict[str, Any]:
    skip = section.flag("SocketInsecureSkipVerify") or section.flag("SSLValidateCertificates") is False
    if skip and not _is_dotnet(section) and not section.flag("SocketInsecureSkipVerify"):
        # The file's own engine did not read this key, and did verify.
        section.notes.append("SSLValidateCertificates is ignored without SSLEnable=Y: the server is verified")
        skip = False
    if not skip and ca is None and not section.flag("SocketUseSSL") and not _is_dotnet(section):
        section.notes.append(
            "the server's certificate is verified against the system's authorities, which QuickFIX C++ "
            "does not do; name yours in CertificationAuthoritiesFile"
        )
    name = section.text("SocketServerName") or section.text("SNIHostName") or section.text("SSLServerName")
    return {"verify": False if skip else None, "server_name": name}
