"""Authentication: finding the actor and the role of a request, from its token or its JWT."""

import logging
from typing import get_args

from starlette.requests import Request

from clustermend_worker.errors import UserError
from clustermend_worker.queries.pages import Role, Session
from clustermend_worker.service.logs import event_log
from clustermend_worker.settings import Settings
from clustermend_worker.web.addresses import is_loopback
from clustermend_worker.web.oidc import JwtVerifier
from clustermend_worker.web.responses import Refused
from clustermend_worker.web.tokens import hash_token, parse_tokens

log = event_log(__name__)


class Logins:
    """The logins that a server accepts.

    Creating it raises UserError if the settings would expose a server without logins to other
    machines.

    Attributes:
        are_needed: whether requests must log in. If not, every caller is an operator.
        cookie_name: the cookie in which the console keeps its token.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.cookie_name = f"clustermend-{settings.collection}"
        has_jwt_keys = settings.api_jwt_keys_url or settings.api_jwt_keys_file
        self._verifier = JwtVerifier(settings) if has_jwt_keys else None
        tokens_file = settings.api_tokens_file
        self._tokens_text = settings.text_of("api_tokens_file") or ""
        self._tokens = parse_tokens(self._tokens_text, tokens_file) if tokens_file else {}
        self.are_needed = bool(tokens_file or has_jwt_keys)
        is_exposed = settings.api_public_hosts or not is_loopback(settings.api_host)
        if is_exposed and not self.are_needed:
            raise UserError(
                f"anybody who reaches {settings.api_public_hosts or settings.api_host} could edit: "
                "add logins with api_tokens_file or the api_jwt_ settings, or serve on 127.0.0.1"
            )

    def authenticate(self, request: Request, *, allow_query_token: bool = False) -> Session:
        """Return the actor and the role of a request, or raise Refused.

        `allow_query_token` also accepts `?token=`, for clients that can be given only a URL.
        """
        collection = self._settings.collection
        if not self.are_needed:
            return Session(None, "operator", "none", collection)
        token = bearer_token(request) or request.cookies.get(self.cookie_name, "")
        if not token and allow_query_token:
            token = request.query_params.get("token", "")
        if token and (login := self._current_tokens().get(hash_token(token))):
            return Session(*login, "token", collection)
        if self._verifier and (jwt := bearer_token(request, self._settings.api_jwt_header)):
            return Session(*self._verifier.identify(jwt), "jwt", collection)
        if token:
            raise Refused(401, "bad_login", "this token is not known, or has been withdrawn")
        raise Refused(401, "no_login", "log in: send `Authorization: Bearer` and a token")

    def _current_tokens(self) -> dict[str, tuple[str, Role]]:
        """Read the tokens file again, and return each login's actor and role by its token's hash.

        A file that cannot be read or parsed lets nobody in, because the edit that broke it may
        have been meant to revoke a token.
        """
        path = self._settings.api_tokens_file
        if path is None:
            return {}
        text = ""
        try:
            text = self._settings.text_of("api_tokens_file") or ""
            if text != self._tokens_text:
                self._tokens, self._tokens_text = parse_tokens(text, path), text
        except UserError as error:
            if text != self._tokens_text:  # Log each change of the file once, not each request.
                log(logging.ERROR, "tokens_unreadable", str(error))
            self._tokens, self._tokens_text = {}, text
        return self._tokens


def bearer_token(request: Request, header: str = "Authorization") -> str:
    """Return the token in a header, or "". Only `Authorization` must have the `Bearer` prefix."""
    value = request.headers.get(header, "")
    if value[:7].lower() == "bearer ":
        return value[7:].strip()
    return "" if header.lower() == "authorization" else value


def require_role(session: Session, role: Role) -> None:
    """Refuse with 403 unless the session has this role or a higher one."""
    roles_from_lowest = get_args(Role)
    if roles_from_lowest.index(session.role) < roles_from_lowest.index(role):
        raise Refused(403, "wrong_role", f"this needs the role {role}, and yours is {session.role}")
