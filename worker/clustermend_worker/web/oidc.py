"""Verifying the JWT that an OIDC proxy passes on."""

from functools import reduce
from importlib.util import find_spec
from typing import Any, cast, get_args
from urllib.parse import urlsplit

from clustermend_worker.errors import Unavailable, UserError
from clustermend_worker.queries.pages import Role
from clustermend_worker.settings import Settings, listed
from clustermend_worker.web.addresses import is_loopback
from clustermend_worker.web.answering import Refused
from clustermend_worker.wire.events import MAX_ID_LENGTH

# None with a shared secret, so that a public key can never be passed off as one.
_ALGORITHMS = [
    *(f"{kind}{bits}" for kind in ("RS", "PS", "ES") for bits in (256, 384, 512)),
    "EdDSA",
]
_CLOCK_SKEW_SECONDS = 30


class Verifier:
    def __init__(self, settings: Settings) -> None:
        if find_spec("jwt") is None:
            raise UserError("logins by JWT need PyJWT: pip install 'clustermend[oidc]'")
        import jwt

        if not (settings.api_jwt_issuer and settings.api_jwt_audience):
            raise UserError("logins by JWT need api_jwt_issuer and api_jwt_audience")
        self._settings, self._published = settings, None
        self._roles = [entry.partition("=")[::2] for entry in listed(settings.api_jwt_roles)]
        if wrong := [
            role for role, group in self._roles if role not in get_args(Role) or not group
        ]:
            raise UserError(
                f"api_jwt_roles lists role=group for {', '.join(get_args(Role))}, not {wrong[0]!r}"
            )
        if url := settings.api_jwt_keys_url:
            scheme, host = (parts := urlsplit(url)).scheme, parts.hostname or ""
            if scheme != "https" and not (scheme == "http" and is_loopback(host)):
                raise UserError("api_jwt_keys_url must be https, or anybody on the way could sign")
            self._published = jwt.PyJWKClient(url, timeout=5)
        else:
            self._keys_in_file()

    def identify(self, token: str) -> tuple[str, Role]:
        """The actor and the highest role."""
        import jwt

        settings, problem = self._settings, "no key has its id"
        try:
            for key in self._keys(jwt.get_unverified_header(token).get("kid")):
                try:
                    claims = jwt.decode(
                        token,
                        key,
                        _ALGORITHMS,
                        options={"require": ["exp", "iss", "aud"]},
                        audience=settings.api_jwt_audience,
                        issuer=settings.api_jwt_issuer,
                        leeway=_CLOCK_SKEW_SECONDS,
                    )
                except (jwt.InvalidSignatureError, jwt.InvalidKeyError, TypeError):
                    problem = "its signature is wrong"
                else:
                    return self._login(claims)
        except jwt.PyJWKClientConnectionError:
            raise Unavailable(
                "issuer", "its keys cannot be fetched from api_jwt_keys_url"
            ) from None
        except jwt.PyJWTError as error:
            problem = str(error)
        raise Refused(401, "bad_login", f"the JWT is refused: {problem}")

    def _keys(self, key_id: object) -> list[Any]:
        if self._published is None:
            keys = self._keys_in_file()
        else:
            # They are kept for five minutes. An unknown id fetches none: anybody can send one.
            keys = [(key.key_id, key.key) for key in self._published.get_signing_keys()]
        return [key for id_, key in keys if None in (id_, key_id) or id_ == key_id]

    def _keys_in_file(self) -> list[tuple[str | None, Any]]:
        import jwt
        from cryptography.hazmat.primitives.serialization import load_pem_public_key

        text = self._settings.text_of("api_jwt_keys_file") or ""
        try:
            if text.lstrip().startswith("{"):
                return [(key.key_id, key.key) for key in jwt.PyJWKSet.from_json(text).keys]
            return [(None, load_pem_public_key(text.encode()))]
        except (ValueError, jwt.PyJWTError):
            raise UserError(
                "api_jwt_keys_file holds neither a JWKS nor a public key in PEM"
            ) from None

    def _login(self, claims: dict[str, Any]) -> tuple[str, Role]:
        name = self._settings.api_jwt_role_claim
        groups: Any = claims.get(name) or reduce(
            lambda value, key: value.get(key) if isinstance(value, dict) else None,
            name.split("."),
            cast(Any, claims),
        )
        groups = ["*", *(groups if isinstance(groups, list) else [groups])]
        roles = [cast(Role, role) for role, group in self._roles if group in groups]
        actor = claims.get(self._settings.api_jwt_actor_claim) or claims.get("sub")
        if not roles or not isinstance(actor, str):
            raise Refused(
                403, "no_role", "this login has no actor, or none of the groups in api_jwt_roles"
            )
        return actor[:MAX_ID_LENGTH], max(roles, key=get_args(Role).index)
