"""The TLS settings that Redis and Kafka have in common: checked early, and explained on failure."""

import ssl
from typing import Literal, NoReturn

from clustermend_worker.errors import UserError
from clustermend_worker.settings import Settings

Service = Literal["redis", "kafka"]

_SWITCH = {
    "redis": "redis_url starts with rediss://",
    "kafka": "kafka_security_protocol is SSL or SASL_SSL",
}
_NO_CLIENT_CERTIFICATE = ("CERTIFICATE_REQUIRED", "BAD_CERTIFICATE", "EOF occurred in violation")


def context(settings: Settings, service: Service, wanted: bool) -> ssl.SSLContext | None:
    """The client's side of TLS, if it is wanted. A file that cannot serve is named in the error."""
    names = [f"{service}_{part}_file" for part in ("ca", "cert", "key")]
    given = [name for name in names if getattr(settings, name)]
    if not wanted:
        if given:  # Whoever set it believes that the connection is encrypted.
            raise UserError(f"{given[0]} is set, but TLS is used only if {_SWITCH[service]}")
        return None
    ca, cert, key = map(settings.file, names)
    if key and not cert:
        raise UserError(f"{service}_key_file needs {service}_cert_file")

    def no_passphrase() -> NoReturn:
        raise UserError(f"{service}_key_file {key or cert} must not have a passphrase")

    try:
        made = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise UserError(f"{service}_ca_file {ca} gives no PEM certificate: {error}") from None
    if cert:
        try:
            made.load_cert_chain(cert, key, no_passphrase)
        except OSError as error:
            raise UserError(
                f"{service}_cert_file and {service}_key_file must give a certificate and its own "
                f"key, as PEM: {error}"
            ) from None
    if not getattr(settings, f"{service}_tls_verify"):
        made.check_hostname = False
        made.verify_mode = ssl.CERT_NONE
    return made


def explain(service: Service, cause: object) -> str:
    """The cause of a failed connection, and what to do if that is a certificate."""
    text = str(cause).rstrip(".")
    if "certificate is not valid for" in text:
        return f"{text}; use a host name that is on the server's certificate"
    if "CERTIFICATE_VERIFY_FAILED" in text and "expired" not in text:
        return f"{text}; name the authority that signed it in {service}_ca_file"
    if any(sign in text for sign in _NO_CLIENT_CERTIFICATE):
        return f"{text}; if the server wants a client certificate, set {service}_cert_file"
    return text
