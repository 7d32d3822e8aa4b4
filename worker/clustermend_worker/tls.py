"""TLS for Redis and Kafka: checking the settings before connecting, and explaining failures."""

import ssl
from typing import Literal, NoReturn

from clustermend_worker.errors import UserError
from clustermend_worker.settings import Settings

Service = Literal["redis", "kafka"]

_TLS_CONDITION = {
    "redis": "redis_url starts with rediss://",
    "kafka": "kafka_security_protocol is SSL or SASL_SSL",
}
# A server that wanted a client certificate fails the handshake with one of these messages.
_CLIENT_CERTIFICATE_ERRORS = (
    "CERTIFICATE_REQUIRED",
    "BAD_CERTIFICATE",
    "EOF occurred in violation",
)


def context(settings: Settings, service: Service, uses_tls: bool) -> ssl.SSLContext | None:
    """Return the client's SSL context for a service, or None if the connection does not use TLS.

    Raises:
        UserError: a certificate or key file cannot be used, or is set although TLS is off.
    """
    names = [f"{service}_{part}_file" for part in ("ca", "cert", "key")]
    given = [name for name in names if getattr(settings, name)]
    if not uses_tls:
        if given:  # Whoever set such a file believes that the connection is encrypted.
            raise UserError(f"{given[0]} is set, but TLS is used only if {_TLS_CONDITION[service]}")
        return None
    ca, cert, key = map(settings.file, names)
    if key and not cert:
        raise UserError(f"{service}_key_file needs {service}_cert_file")

    def refuse_passphrase() -> NoReturn:
        # Without this callback, OpenSSL would prompt for the passphrase on the terminal.
        raise UserError(f"{service}_key_file {key or cert} must not have a passphrase")

    try:
        ssl_context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise UserError(f"{service}_ca_file {ca} gives no PEM certificate: {error}") from None
    if cert:
        try:
            ssl_context.load_cert_chain(cert, key, refuse_passphrase)
        except OSError as error:
            raise UserError(
                f"{service}_cert_file and {service}_key_file must give a certificate and its own "
                f"key, as PEM: {error}"
            ) from None
    if not getattr(settings, f"{service}_tls_verify"):
        ssl_context.check_hostname = False
        ssl_context.verify_mode = ssl.CERT_NONE
    return ssl_context


def explain(service: Service, cause: object) -> str:
    """Return the cause of a failed connection, with advice if the cause is a certificate."""
    text = str(cause).rstrip(".")
    if "certificate is not valid for" in text:
        return f"{text}; use a host name that is on the server's certificate"
    if "CERTIFICATE_VERIFY_FAILED" in text and "expired" not in text:
        return f"{text}; name the authority that signed it in {service}_ca_file"
    if any(message in text for message in _CLIENT_CERTIFICATE_ERRORS):
        return f"{text}; if the server wants a client certificate, set {service}_cert_file"
    return text
