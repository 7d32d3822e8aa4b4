"""Authentication to the brokers: by TLS, a password, an OAuth token or AWS IAM."""

import json
import threading
import time
from base64 import b64encode
from functools import lru_cache
from importlib.util import find_spec
from typing import Any
from urllib.parse import quote_plus, urlencode, urlsplit

from kafka.net.sasl.oauth import AbstractTokenProvider

from clustermend_worker import tls
from clustermend_worker.errors import Unavailable, UserError
from clustermend_worker.settings import Settings

# The timeout of a request to the token endpoint.
_TOKEN_REQUEST_SECONDS = 5
# A token is renewed after this share of its lifetime, so that no login uses one about to expire.
_RENEW_AFTER_SHARE = 0.8


def client_options(settings: Settings) -> dict[str, Any]:
    """Return kafka-python's TLS and SASL options. Raise UserError if the settings are wrong."""
    protocol = settings.kafka_security_protocol
    mechanism = settings.kafka_sasl_mechanism
    options: dict[str, Any] = {"security_protocol": protocol}
    if context := tls.context(settings, "kafka", protocol.endswith("SSL")):
        options |= {"ssl_context": context, "ssl_check_hostname": settings.kafka_tls_verify}
    if not protocol.startswith("SASL"):
        return options
    options["sasl_mechanism"] = mechanism
    if mechanism == "OAUTHBEARER":
        provider = _shared_token_provider(settings)
        # Get a token now. On the client's own thread, a failure would show only as a timeout.
        provider.token()
        options["sasl_oauth_token_provider"] = provider
    elif mechanism == "AWS_MSK_IAM":
        if protocol != "SASL_SSL":
            raise UserError("AWS_MSK_IAM needs kafka_security_protocol = SASL_SSL")
        if find_spec("botocore") is None:
            raise UserError("AWS_MSK_IAM needs botocore: pip install 'clustermend[msk]'")
    else:
        user, password = _credentials(settings, needed_by=protocol)
        options |= {"sasl_plain_username": user, "sasl_plain_password": _MaskedPassword(password)}
    return options


def what_to_check(settings: Settings) -> str:
    """Name what the user should check when the broker seems to have refused the login."""
    if not settings.kafka_security_protocol.startswith("SASL"):
        return "kafka_security_protocol"
    if settings.kafka_sasl_mechanism == "OAUTHBEARER":
        return "the token's issuer, audience and expiry, and kafka_sasl_mechanism"
    if settings.kafka_sasl_mechanism == "AWS_MSK_IAM":
        return "the AWS credentials, AWS_DEFAULT_REGION and kafka_sasl_mechanism"
    return "kafka_sasl_username, kafka_sasl_password and kafka_sasl_mechanism"


def _credentials(settings: Settings, needed_by: str) -> tuple[str, str]:
    """Return the SASL user name and password. `needed_by` goes into the error if one is unset."""
    password = settings.secret("kafka_sasl_password")
    if settings.kafka_sasl_username is None or password is None:
        raise UserError(f"{needed_by} needs kafka_sasl_username and kafka_sasl_password")
    return settings.kafka_sasl_username, password


class _MaskedPassword(str):
    """A string whose `repr` hides it.

    kafka-python logs its configuration at debug level, which a program that uses the Python client
    may turn on.
    """

    def __repr__(self) -> str:
        return "'**********'"


class _TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    """A source of bearer tokens: a file, or an endpoint for OAuth's client credentials grant."""

    def __init__(self, settings: Settings) -> None:
        url = settings.kafka_oauth_token_url
        if (url is None) == (settings.kafka_oauth_token_file is None):
            raise UserError(
                "OAUTHBEARER needs either kafka_oauth_token_url or kafka_oauth_token_file"
            )
        if url and (urlsplit(url).scheme not in ("https", "http") or "@" in urlsplit(url).netloc):
            raise UserError("kafka_oauth_token_url must look like https://host/path")
        self._extensions = _parse_extensions(settings.kafka_oauth_extensions or "")
        self._settings = settings
        self._lock = threading.Lock()
        self._token = ""
        self._renew_at = 0.0

    def extensions(self) -> dict[str, str]:
        """Return the SASL extensions to send with the token."""
        return self._extensions

    def token(self) -> str:
        """Return the file's current token, or the endpoint's, which is cached until it is old."""
        url = self._settings.kafka_oauth_token_url
        if url is None:
            return (self._settings.text_of("kafka_oauth_token_file") or "").strip()
        with self._lock:
            if time.monotonic() >= self._renew_at:
                self._token, lifetime = self._request_token(url)
                self._renew_at = time.monotonic() + lifetime * _RENEW_AFTER_SHARE
            return self._token

    def _request_token(self, url: str) -> tuple[str, float]:
        """Fetch a new token from the endpoint, and return it with its lifetime in seconds."""
        # These modules are slow to import, and seldom needed.
        from urllib.error import HTTPError
        from urllib.request import Request, urlopen

        user, password = _credentials(self._settings, needed_by="kafka_oauth_token_url")
        basic = b64encode(f"{quote_plus(user)}:{quote_plus(password)}".encode()).decode()
        form = {"grant_type": "client_credentials"}
        if self._settings.kafka_oauth_scope:
            form["scope"] = self._settings.kafka_oauth_scope
        request = Request(url, urlencode(form).encode())
        # The credentials must not follow a redirect to another host.
        request.add_unredirected_header("Authorization", f"Basic {basic}")
        try:
            with urlopen(request, timeout=_TOKEN_REQUEST_SECONDS) as response:
                answer = json.load(response)
            return str(answer["access_token"]), float(answer.get("expires_in", 60))
        except OSError as error:
            if isinstance(error, HTTPError) and error.code in (400, 401, 403):
                raise UserError(
                    f"kafka_oauth_token_url refused ({error}): check kafka_sasl_username, "
                    "kafka_sasl_password and kafka_oauth_scope"
                ) from None
            raise Unavailable("kafka", f"no token from kafka_oauth_token_url: {error}") from None
        except (ValueError, LookupError, TypeError):
            raise UserError("kafka_oauth_token_url gave no JSON with an access_token") from None


def _parse_extensions(text: str) -> dict[str, str]:
    """Parse the setting `kafka_oauth_extensions`, which looks like "name=value,name=value"."""
    extensions = {}
    for pair in filter(None, text.split(",")):
        name, _, value = pair.strip().partition("=")
        extensions[name] = value
    if not all(name.isalpha() and value for name, value in extensions.items()):
        raise UserError("kafka_oauth_extensions must look like name=value,name=value")
    return extensions


# All clients in a process that have the same settings share one provider, and so one token.
_shared_token_provider = lru_cache(maxsize=8)(_TokenProvider)
