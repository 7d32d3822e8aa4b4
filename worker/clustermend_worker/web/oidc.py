"""Logins by JWT: verifying the token that an OIDC proxy passes on, and reading its claims."""

from importlib.util import find_spec
from typing import Any, cast, get_args
from urllib.parse import urlsplit

from clustermend_worker.errors import Unavailable, UserError
from clustermend_worker.queries.pages import Role
from clustermend_worker.settings import Settings, split_commas
from clustermend_worker.web.addresses import is_loopback
from clustermend_worker.web.responses import Refused
from clustermend_worker.wire.events import MAX_ID_LENGTH

# Only asymmetric algorithms are accepted. With a shared-secret algorithm such as HS256, anybody
# could sign a token by using the public key as the secret.
_ALGORITHMS = [
    *(f"{kind}{bits}" for kind in ("RS", "PS", "ES") for bits in (256, 384, 512)),
    "EdDSA",
]
_CLOCK_SKEW_SECONDS = 30  # How far the issuer's clock may be from this server's.


class JwtVerifier:
    """A verifier of JWTs, with the issuer's keys from a URL or a file.

    Creating it checks the `api_jwt_` settings. PyJWT is an optional dependency, so the methods
    import it themselves.
    """

    def __init__(self, settings: Settings) -> None:
        if find_spec("jwt") is None:
            raise UserError("logins by JWT need PyJWT: pip install 'clustermend[oidc]'")
        import jwt

        if not (settings.api_jwt_issuer and settings.api_jwt_audience):
            raise UserError("logins by JWT need api_jwt_issuer and api_jwt_audience")
        self._settings = settings
        self._role_groups = _parse_role_groups(settings.api_jwt_roles)
        self._jwks_client = None
        if url := settings.api_jwt_keys_url:
            parts = urlsplit(url)
            is_local_http = parts.scheme == "http" and is_loopback(parts.hostname or "")
            if parts.scheme != "https" and not is_local_http:
                raise UserError(
                    "api_jwt_keys_url must be https, or anybody on the network could swap the keys"
                )
            self._jwks_client = jwt.PyJWKClient(url, timeout=5)
        else:
            self._read_key_file()  # A bad file should stop the server as it starts.

    def identify(self, token: str) -> tuple[str, Role]:
        """Verify a JWT and return its actor and its highest role, or raise Refused."""
        import jwt

        settings = self._settings
        problem = "no key has its id"
        try:
            for key in self._candidate_keys(jwt.get_unverified_header(token).get("kid")):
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
                    return self._actor_and_role(claims)
        except jwt.PyJWKClientConnectionError:
            raise Unavailable(
                "issuer", "its keys cannot be fetched from api_jwt_keys_url"
            ) from None
        except jwt.PyJWTError as error:
            problem = str(error)
        raise Refused(401, "bad_login", f"the JWT is refused: {problem}")

    def _candidate_keys(self, token_key_id: object) -> list[Any]:
        """Return the keys that may have signed a token. A missing id on either side matches."""
        if self._jwks_client is None:
            keys = self._read_key_file()
        else:
            # PyJWT caches the key set for five minutes. An unknown id deliberately causes no new
            # fetch, because anybody can send one.
            keys = [(key.key_id, key.key) for key in self._jwks_client.get_signing_keys()]
        return [
            key for key_id, key in keys if None in (key_id, token_key_id) or key_id == token_key_id
        ]

    def _read_key_file(self) -> list[tuple[str | None, Any]]:
        """Return each key in `api_jwt_keys_file` with its id. A PEM key has no id."""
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

    def _actor_and_role(self, claims: dict[str, Any]) -> tuple[str, Role]:
        """Return the actor that verified claims name, and the highest role of their groups."""
        claimed = _find_claim(claims, self._settings.api_jwt_role_claim)
        # Every login is in the group "*".
        groups = ["*", *claimed] if isinstance(claimed, list) else ["*", claimed]
        roles = [role for role, group in self._role_groups if group in groups]
        actor = claims.get(self._settings.api_jwt_actor_claim) or claims.get("sub")
        if not roles or not isinstance(actor, str):
            raise Refused(
                403, "no_role", "this login has no actor, or none of the groups in api_jwt_roles"
            )
        return actor[:MAX_ID_LENGTH], max(roles, key=get_args(Role).index)


def _parse_role_groups(setting: str) -> list[tuple[Role, str]]:
    """Parse `api_jwt_roles` into pairs of a role and a group that has that role."""
    pairs = []
    for entry in split_commas(setting):
        role, _, group = entry.partition("=")
        if role not in get_args(Role) or not group:
            raise UserError(
                f"api_jwt_roles takes role=group entries, with a role from "
                f"{', '.join(get_args(Role))}, not {role!r}"
            )
        pairs.append((cast(Role, role), group))
    return pairs


def _find_claim(claims: dict[str, Any], name: str) -> Any:
    """Return the claim with this name, or else the nested claim at this dotted path, or None."""
    if claims.get(name):
        return claims[name]
    value: Any = claims
    for key in name.split("."):
        value = value.get(key) if isinstance(value, dict) else None
    return value
