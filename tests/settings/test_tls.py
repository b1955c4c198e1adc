import ssl
from contextlib import suppress
from pathlib import Path

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from fixengine.settings import TlsSettings
from tests.settings.support import fault, session

SERVER = {"certificate": "server.pem"}
TRUSTING = {"ca": "ca.pem"}


@pytest.fixture(autouse=True)
def certificates(in_scratch_folder):
    authority = trustme.CA()
    authority.cert_pem.write_to_path("ca.pem")
    authority.issue_cert("gw.venue.test").private_key_and_cert_chain_pem.write_to_path("server.pem")
    trustme.CA().issue_cert("fund.test").private_key_and_cert_chain_pem.write_to_path("stranger.pem")
    client = authority.issue_cert("fund.test")
    client.cert_chain_pems[0].write_to_path("client.crt")
    key = serialization.load_pem_private_key(client.private_key_pem.bytes(), None)
    locked = serialization.BestAvailableEncryption(b"plum-42")
    Path("client.key").write_bytes(
        key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, locked)
    )
    Path("junk.pem").write_text("junk")


def handshake(server: dict, client: dict, name: str = "gw.venue.test") -> ssl.SSLObject:
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    accepting = TlsSettings(**server).ssl_context(server=True).wrap_bio(up, down, server_side=True)
    connecting = TlsSettings(**client).ssl_context(server=False).wrap_bio(down, up, server_hostname=name)
    for side in (connecting, accepting) * 3:
        with suppress(ssl.SSLWantReadError):
            side.do_handshake()
    return accepting


def test_the_server_and_its_name_are_verified_by_default():
    assert handshake(SERVER, TRUSTING).version() == "TLSv1.3"
    with pytest.raises(ssl.SSLCertVerificationError, match="Hostname mismatch"):
        handshake(SERVER, TRUSTING, "other.test")
    with pytest.raises(ssl.SSLCertVerificationError, match="issuer"):
        handshake(SERVER, {})
    assert handshake(SERVER, {"verify": False}, "other.test").version() == "TLSv1.3"


def test_an_acceptor_with_an_authority_demands_a_certificate_from_it():
    client = TRUSTING | {"certificate": "client.crt", "key": "client.key", "key_password": "plum-42"}
    assert handshake(SERVER | TRUSTING, client).getpeercert()["subjectAltName"] == (("DNS", "fund.test"),)
    with pytest.raises(ssl.SSLError, match="DID_NOT_RETURN_A_CERTIFICATE"):
        handshake(SERVER | TRUSTING, TRUSTING)
    with pytest.raises(ssl.SSLCertVerificationError):
        handshake(SERVER | TRUSTING, TRUSTING | {"certificate": "stranger.pem"})
    optional = SERVER | TRUSTING | {"require_client_certificate": False}
    assert handshake(optional, TRUSTING).getpeercert() is None


def test_minimum_version():
    assert TlsSettings().ssl_context(server=False).minimum_version == ssl.TLSVersion.TLSv1_2
    assert (
        TlsSettings(minimum_version=1.3).ssl_context(server=False).minimum_version == ssl.TLSVersion.TLSv1_3
    )


def test_a_callers_context_is_used_as_it_is():
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    assert session(tls={"context": context}).tls.ssl_context(server=True) is context
    assert fault(TlsSettings, context=context, ca="ca.pem").startswith("ca: has no effect")
    assert "verifies client certificates" in fault(session, tls={"context": context, "client_name": "a"})


@pytest.mark.parametrize(
    ("values", "key", "cause"),
    [
        ({}, "certificate", "is required for an acceptor"),
        ({"certificate": "absent.pem"}, "certificate", "absent.pem: No such file"),
        ({"certificate": "junk.pem"}, "certificate", "holds no certificate"),
        ({"certificate": "client.crt"}, "key", "holds no private key"),
        ({"certificate": "client.crt", "key": "server.pem"}, "key", "is not the certificate's key"),
        ({"certificate": "client.crt", "key": "client.key"}, "key_password", "the key is encrypted"),
        (
            {"certificate": "client.crt", "key": "client.key", "key_password": "x"},
            "key",
            "key_password is wrong",
        ),
        (SERVER | {"ca": "junk.pem"}, "ca", "holds no certificate"),
        (SERVER | {"ciphers": "NONSENSE"}, "ciphers", "selects no cipher"),
        (SERVER | {"client_name": "fund.test"}, "client_name", "needs ca"),
        (SERVER | {"require_client_certificate": True}, "require_client_certificate", "needs ca"),
        (SERVER | TRUSTING | {"verify": False}, "verify", "is for initiators"),
    ],
)
def test_a_fault_names_the_file_and_the_cause(values, key, cause):
    error = fault(TlsSettings(**values).ssl_context, server=True)
    assert error.startswith(f"tls.{key}: ")
    assert cause in error
