"""TLS settings, and the SSLContext that they describe."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import model_validator

from fixengine.settings.base import AbsolutePath, Model, Secret, SettingsError, Text

_DER_SEQUENCE = b"\x30\x82"
"""How the .cer files of Windows begin."""


class TlsSettings(Model):
    """How one session uses TLS. By default the server's certificate and name are verified."""

    certificate: AbsolutePath | None = None
    key: AbsolutePath | None = None
    key_password: Secret | None = None
    ca: AbsolutePath | None = None
    verify: bool = True
    server_name: Text | None = None
    client_name: Text | None = None
    require_client_certificate: bool = False
    minimum_version: Literal["1.2", "1.3"] = "1.2"
    ciphers: Text | None = None
    context: ssl.SSLContext | None = None

    def __init__(self, /, **values: Any) -> None:
        if values.get("require_client_certificate") is None:
            values["require_client_certificate"] = bool(values.get("ca"))
        if isinstance(values.get("minimum_version"), float):
            values["minimum_version"] = str(values["minimum_version"])
        super().__init__(**values)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.context is not None:
            for key in ("certificate", "key", "key_password", "ca", "verify", "minimum_version", "ciphers"):
                if getattr(self, key) != TlsSettings.model_fields[key].default:
                    raise SettingsError("has no effect beside context, which is used as it is", key)
        if self.certificate is None and (self.key or self.key_password):
            raise SettingsError("is required with a key", "certificate")
        return self

    def check_role(self, server: bool) -> None:
        """Refuse settings that would not protect this side of a connection as they seem to."""
        if not server:
            if self.client_name:
                raise SettingsError("is for acceptors; an initiator has server_name", "tls", "client_name")
            return
        if self.context is None and self.certificate is None:
            raise SettingsError("is required for an acceptor", "tls", "certificate")
        asks = self.ca if self.context is None else self.context.verify_mode != ssl.CERT_NONE
        for key in ("client_name", "require_client_certificate"):
            if getattr(self, key) and not asks:
                needed = "ca" if self.context is None else "a context that verifies client certificates"
                raise SettingsError(f"needs {needed}", "tls", key)
        if asks and not self.verify:
            cause = "is for initiators; an acceptor without ca asks for no client certificate"
            raise SettingsError(cause, "tls", "verify")

    def ssl_context(self, server: bool) -> ssl.SSLContext:
        """The caller's own context, or a new one with the certificate and authorities loaded."""
        self.check_role(server)
        if self.context is not None:
            return self.context
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT)
        context.minimum_version = ssl.TLSVersion["TLSv" + self.minimum_version.replace(".", "_")]
        context.options |= ssl.OP_NO_RENEGOTIATION
        if self.ciphers:
            try:
                context.set_ciphers(self.ciphers)
            except (ssl.SSLError, ValueError):
                raise SettingsError("selects no cipher that OpenSSL has", "tls", "ciphers") from None
        if self.certificate:
            self._load_certificate(context, self.certificate)
        if self.ca:
            with _reading("ca", self.ca, "holds no certificate in PEM or DER form"):
                _trust(context, self.ca)
        if server and self.ca:
            context.verify_mode = ssl.CERT_REQUIRED if self.require_client_certificate else ssl.CERT_OPTIONAL
        elif not server and not self.verify:
            context.check_hostname = False
            context.verify_mode = ssl.CERT_NONE
        elif not server and not self.ca:
            context.load_default_certs()
        return context

    def _load_certificate(self, context: ssl.SSLContext, certificate: Path) -> None:
        # OpenSSL gives one error for both files, so the certificate is first tried alone.
        with _reading("certificate", certificate, "holds no certificate in PEM form"):
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(certificate)
        key = self.key or certificate
        fault = "holds no private key in PEM form" + (
            ", or key_password is wrong" if self.key_password else ""
        )
        with _reading("key", key, fault):
            context.load_cert_chain(certificate, key, self._password)

    def _password(self) -> str:
        # Without a callback OpenSSL would ask on the terminal, and a service would hang.
        if self.key_password is None:
            raise SettingsError("is required, since the key is encrypted", "tls", "key_password")
        return self.key_password.get_secret_value()


def _trust(context: ssl.SSLContext, authorities: Path) -> None:
    if authorities.is_dir():
        context.load_verify_locations(capath=authorities)
    elif (data := authorities.read_bytes()).startswith(_DER_SEQUENCE):
        context.load_verify_locations(cadata=data)
    else:
        context.load_verify_locations(authorities)


@contextmanager
def _reading(key: str, path: Path, fault: str) -> Iterator[None]:
    try:
        yield
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            fault = "is not the certificate's key"
        elif error.reason and "_TOO_" in error.reason:
            fault = f"is too weak for OpenSSL ({error.reason})"
        raise SettingsError(f"{path} {fault}", "tls", key) from None
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}", "tls", key) from None
