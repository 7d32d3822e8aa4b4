"""How a client proves who it is to the brokers: TLS, a password, an OAuth token or AWS's IAM."""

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

_TOKEN_SECONDS = 5
_RENEW_AFTER = 0.8  # of a token's life


def client_options(settings: Settings) -> dict[str, Any]:
    """The security part of a client's configuration."""
    protocol, mechanism = settings.kafka_security_protocol, settings.kafka_sasl_mechanism
    options: dict[str, Any] = {"security_protocol": protocol}
    if context := tls.context(settings, "kafka", protocol.endswith("SSL")):
        options |= {"ssl_context": context, "ssl_check_hostname": settings.kafka_tls_verify}
    if not protocol.startswith("SASL"):
        return options
    options["sasl_mechanism"] = mechanism
    if mechanism == "OAUTHBEARER":
        options["sasl_oauth_token_provider"] = tokens = _tokens(settings)
        tokens.token()  # A failure on the client's own thread would show only as a timeout.
    elif mechanism == "AWS_MSK_IAM":
        if protocol != "SASL_SSL":
            raise UserError("AWS_MSK_IAM needs kafka_security_protocol = SASL_SSL")
        if find_spec("botocore") is None:
            raise UserError("AWS_MSK_IAM needs botocore: pip install 'clustermend[msk]'")
    else:
        user, password = _credentials(settings, protocol)
        options |= {"sasl_plain_username": user, "sasl_plain_password": _Hidden(password)}
    return options


def what_to_check(settings: Settings) -> str:
    """The things that decide whether the broker lets us in."""
    if not settings.kafka_security_protocol.startswith("SASL"):
        return "kafka_security_protocol"
    return {
        "OAUTHBEARER": "the token's issuer, audience and expiry, and kafka_sasl_mechanism",
        "AWS_MSK_IAM": "the AWS credentials, AWS_DEFAULT_REGION and kafka_sasl_mechanism",
    }.get(
        settings.kafka_sasl_mechanism,
        "kafka_sasl_username, kafka_sasl_password and kafka_sasl_mechanism",
    )


def _credentials(settings: Settings, needed_by: str) -> tuple[str, str]:
    password = settings.secret("kafka_sasl_password")
    if settings.kafka_sasl_username is None or password is None:
        raise UserError(f"{needed_by} needs kafka_sasl_username and kafka_sasl_password")
    return settings.kafka_sasl_username, password


class _Hidden(str):
    """The client logs its configuration at debug level, which an embedding program may turn on."""

    def __repr__(self) -> str:
        return "'**********'"


class _Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """Bearer tokens, from a file or by OAuth's client credentials grant."""

    def __init__(self, settings: Settings) -> None:
        url = settings.kafka_oauth_token_url
        if (url is None) == (settings.kafka_oauth_token_file is None):
            raise UserError(
                "OAUTHBEARER needs either kafka_oauth_token_url or kafka_oauth_token_file"
            )
        if url and (urlsplit(url).scheme not in ("https", "http") or "@" in urlsplit(url).netloc):
            raise UserError("kafka_oauth_token_url must look like https://host/path")
        pairs = filter(None, (settings.kafka_oauth_extensions or "").split(","))
        self._extensions = dict(pair.strip().partition("=")[::2] for pair in pairs)
        if not all(name.isalpha() and value for name, value in self._extensions.items()):
            raise UserError("kafka_oauth_extensions must look like name=value,name=value")
        self._settings, self._lock = settings, threading.Lock()
        self._token, self._renew_at = "", 0.0

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def token(self) -> str:
        if (url := self._settings.kafka_oauth_token_url) is None:
            return (self._settings.text_of("kafka_oauth_token_file") or "").strip()
        with self._lock:
            if time.monotonic() >= self._renew_at:
                self._token, seconds = self._request(url)
                self._renew_at = time.monotonic() + seconds * _RENEW_AFTER
            return self._token

    def _request(self, url: str) -> tuple[str, float]:
        """A new token, and the seconds that it lasts."""
        from urllib.error import HTTPError  # These are slow to import, and seldom needed.
        from urllib.request import Request, urlopen

        login = ":".join(map(quote_plus, _credentials(self._settings, "kafka_oauth_token_url")))
        form = {"grant_type": "client_credentials", "scope": self._settings.kafka_oauth_scope}
        request = Request(url, urlencode({k: v for k, v in form.items() if v}).encode())
        request.add_unredirected_header(
            "Authorization", f"Basic {b64encode(login.encode()).decode()}"
        )
        try:
            with urlopen(request, timeout=_TOKEN_SECONDS) as response:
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


_tokens = lru_cache(maxsize=8)(_Tokens)  # A process's clients share their token.
