"""QuickFIX/n's TLS keys, Java's cipher names, and the keys that only look like protection."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
import trustme
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import pkcs12

from fixengine.settings.reader import read_file
from tests.settings.support import CONNECTING, fault
from tests.settings.test_quickfix import cfg, only, read

pytestmark = pytest.mark.usefixtures("dictionary_in_place")

DOTNET = CONNECTING + "SSLEnable=Y "
JAVA = CONNECTING + "SocketUseSSL=Y "
SERVER = "SSLCertificate=/c SSLCACertificate=/ca "


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (DOTNET, {}),
        (DOTNET + "SSLServerName=gw", {"server_name": "gw"}),
        (DOTNET + "SSLValidateCertificates=N SSLCheckCertificateRevocation=Y", {"verify": "False"}),
        (JAVA + "SSLValidateCertificates=N", {}),
        (DOTNET + "SSLProtocols=Default", {}),
        (DOTNET + "SSLProtocols=Tls, Tls11, Tls12", {}),
        (DOTNET + "SSLProtocols=TlsV1.2", {}),
        (DOTNET + "SSLProtocols=Tls13", {"minimum_version": "1.3"}),
        (CONNECTING + "SSLCertificate=/c", {"certificate": "/c"}),
        (SERVER, {"certificate": "/c", "ca": "/ca", "require_client_certificate": "True"}),
        ("SSLEnable=Y ServerCertificateFile=/c", {"certificate": "/c"}),
        (SERVER + "SSLRequireClientCertificate=N", {"certificate": "/c"}),
        (SERVER + "SSLValidateCertificates=N", {"certificate": "/c"}),
        (
            JAVA + "CipherSuites=TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256, TLS_RSA_WITH_AES_256_CBC_SHA,"
            "SSL_RSA_WITH_RC4_128_MD5,TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256",
            {"ciphers": "ECDHE-RSA-AES128-GCM-SHA256:AES256-SHA:ECDHE-ECDSA-CHACHA20-POLY1305"},
        ),
        (JAVA + "CipherSuites=TLS_AES_256_GCM_SHA384", {"minimum_version": "1.3"}),
    ],
)
def test_keys_are_mapped(lines, expected):
    tls = only(lines).tls.model_dump(exclude_defaults=True)
    assert {key: str(value) for key, value in tls.items()} == expected


@pytest.mark.parametrize(
    ("lines", "note"),
    [
        (DOTNET, "revocation is not checked"),
        (JAVA + "CipherSuites=TLS_AES_256_GCM_SHA384", "the other TLS 1.3 suites are offered too"),
        (JAVA + "TLSCipherSuites=TLS_AES_256_GCM_SHA384", "the other TLS 1.3 suites are offered too"),
        (JAVA + "CipherSuites=TLS_RSA_WITH_AES_128_CBC_SHA,TLS_RSA_WITH_NULL_SHA", ": TLS_RSA_WITH_NULL_SHA"),
        (JAVA + "CipherSuites=TLS_RSA_WITH_AES_128_CBC_SHA", "TLS 1.3 is offered too"),
    ],
)
def test_what_falls_short_is_noted(lines, note):
    assert any(note in each for each in read(cfg(lines)).notes)


@pytest.mark.parametrize(
    "lines",
    [
        "SSLEnable=N SSLCertificate=a.pfx",
        "SocketUseSSL=N SocketKeyStore=a.jks",
        "SocketUseSSL=N NeedClientAuth=Y",
        "CipherSuites=TLS_AES_256_GCM_SHA384",
        "SSLServerName=gw",
    ],
)
def test_with_tls_off_its_keys_are_noted(lines):
    key = lines.split()[-1].partition("=")[0]
    assert only(lines).tls is None
    assert [note.partition(" without")[0] for note in read(cfg(lines)).notes] == [
        f"{key} is ignored: TLS is off"
    ]


@pytest.mark.parametrize(
    ("lines", "error"),
    [
        ("SSLEnable=Y", "SSLCertificate: is required"),
        ("SSLCertificate=/c", "SSLCACertificate: is required to verify client certificates"),
        (DOTNET + "SocketUseSSL=N", "SSLEnable: contradicts SocketUseSSL"),
        (DOTNET + "SSLCertificate=CN=fund", "SSLCertificate: cannot be honoured: Windows' certificate store"),
        (DOTNET + "SSLCheckCertificateRevocation=Y", "SSLCheckCertificateRevocation: cannot be honoured"),
        (JAVA + "CipherSuites=TLS_DH_anon_WITH_AES_128_CBC_SHA", "CipherSuites: cannot be honoured"),
        (JAVA + "SocketKeyStore=a.jks", "run `keytool -importkeystore -srckeystore a.jks"),
        (
            JAVA + "SocketTrustStore=a.p12",
            "-in a.p12 -out a.pem -nokeys` and name the result in SocketCAFile",
        ),
        (JAVA + "SocketCABytes=x", "SocketCABytes: cannot be honoured"),
        ("SocketCertificateBytes=x", "SocketCertificateBytes: cannot be honoured"),
        ("CertificateRevocationListFile=a", "CertificateRevocationListFile: cannot be honoured"),
        ("[TLS] SSLEnable=Y", "line 12: SSLEnable: protects nothing outside"),
        ("SocketUseSSL: Y", "line 11: should be Key=Value"),
    ],
)
def test_what_cannot_be_done_safely_is_refused(lines, error):
    assert error in fault(read_file, cfg(lines))


@pytest.mark.parametrize(
    "key",
    [
        "UseSSL",
        "usessl",
        "EnableTLS",
        "ssl.enabled",
        "SSLCAFile",
        "SocketUseSLL",
        "CertFile",
        "TrustStorePath",
        "VerifyPeer",
        "RequireAuthentication",
        "AllowedIPs",
        "AllowedRemoteAddress",
        "EncryptMethod",
    ],
)
def test_an_unknown_key_that_looks_like_protection_is_an_error(key):
    assert f"line 11: {key}: no QuickFIX reads it" in fault(read_file, cfg(f"{key}=Y"))


@pytest.mark.parametrize(
    "line",
    ["AccessLevel=1", "AddressList=a", "SecurityType=FUT", "ApiKey=a", "EncryptMethod=0", "[db] sslmode=a"],
)
def test_other_unknown_keys_are_only_noted(line):
    assert len(read(cfg(line)).notes) == 1


@pytest.mark.parametrize(
    "lines",
    ["UseSSL=N", "EnableTLS=false", "EncryptedPassword=a", "SecureDataLen=4", JAVA + "UseSSL=Y"],
)
def test_a_lookalike_that_can_lose_no_protection_is_only_noted(lines):
    assert len(read(cfg(lines)).notes) == 1


@pytest.mark.parametrize(
    "lines", ["DisableSSL=N", "AllowedIPs=none", "SkipVerifyPeer=N", JAVA + "VerifyPeer=Y"]
)
def test_one_that_may_ask_for_more_is_still_an_error(lines):
    assert "no QuickFIX reads it" in fault(read_file, cfg(lines))


@pytest.mark.parametrize("lines", [DOTNET + "SSLProtocols=Tls", JAVA + "EnabledProtocols=TLSv1,TLSv1.1"])
def test_an_old_protocol_gives_way_to_current_ones(lines):
    assert only(lines).tls.minimum_version == "1.2"
    assert "nothing older than TLS 1.2 is offered" in read(cfg(lines)).notes[0]


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs the openssl command")
def test_the_command_for_a_pfx_file_makes_one_that_is_read():
    authority = trustme.CA()
    issued = authority.issue_cert("gw.test")
    key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None)
    certificate = x509.load_pem_x509_certificate(issued.cert_chain_pems[0].bytes())
    locked = serialization.BestAvailableEncryption(b"plum-42")
    Path("our gw.pfx").write_bytes(
        pkcs12.serialize_key_and_certificates(b"gw", key, certificate, None, locked)
    )
    ca = x509.load_pem_x509_certificate(authority.cert_pem.bytes())
    Path("ca.cer").write_bytes(ca.public_bytes(serialization.Encoding.DER))
    lines = "SSLCACertificate=ca.cer SSLCertificatePassword=plum-42 SSLCertificate=our gw."
    error = fault(read_file, cfg(lines + "pfx"))
    assert "plum" not in error
    subprocess.run(re.search("`(.*)`", error)[1] + " -passin pass:plum-42", shell=True, check=True)
    assert only(lines + "pem").tls.ssl_context(server=True).cert_store_stats()["x509_ca"] == 1
