"""Who is asking."""

import logging
from typing import get_args

from starlette.requests import Request

from clustermend_worker.errors import UserError
from clustermend_worker.queries.pages import Role, Session
from clustermend_worker.service.logs import event_log
from clustermend_worker.settings import Settings
from clustermend_worker.web.addresses import is_loopback
from clustermend_worker.web.answering import Refused
from clustermend_worker.web.oidc import Verifier
from clustermend_worker.web.tokens import hashed, parse_tokens

log = event_log(__name__)


class Logins:
    """It refuses settings that would leave the collection open to others."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.cookie = f"clustermend-{settings.collection}"
        has_keys = settings.api_jwt_keys_url or settings.api_jwt_keys_file
        self._verifier = Verifier(settings) if has_keys else None
        self._text = settings.text_of("api_tokens_file") or ""
        self._tokens = parse_tokens(self._text, path) if (path := settings.api_tokens_file) else {}
        self.are_needed = bool(path or has_keys)
        if not self.are_needed and (
            settings.api_public_hosts or not is_loopback(settings.api_host)
        ):
            raise UserError(
                f"anybody who reaches {settings.api_public_hosts or settings.api_host} could edit: "
                "add logins with api_tokens_file or the api_jwt_ settings, or serve on 127.0.0.1"
            )

    def session(self, request: Request, *, in_query: bool = False) -> Session:
        """`in_query` lets the token be in the address, for clients that take nothing else."""
        collection = self._settings.collection
        if not self.are_needed:
            return Session(None, "operator", "none", collection)
        token = bearer(request) or request.cookies.get(self.cookie, "")
        token = token or (request.query_params.get("token", "") if in_query else "")
        if token and (known := self._current_tokens().get(hashed(token))):
            return Session(*known, "token", collection)
        if self._verifier and (signed := bearer(request, self._settings.api_jwt_header)):
            return Session(*self._verifier.identify(signed), "jwt", collection)
        if token:
            raise Refused(401, "bad_login", "this token is not known, or has been withdrawn")
        raise Refused(401, "no_login", "log in: send `Authorization: Bearer` and a token")

    def _current_tokens(self) -> dict[str, tuple[str, Role]]:
        """A broken file lets nobody in, as the change may have been meant to shut one out."""
        if (path := self._settings.api_tokens_file) is None:
            return {}
        text = ""
        try:
            if (text := self._settings.text_of("api_tokens_file") or "") != self._text:
                self._tokens, self._text = parse_tokens(text, path), text
        except UserError as error:
            if text != self._text:
                log(logging.ERROR, "tokens_unreadable", str(error))
            self._tokens, self._text = {}, text
        return self._tokens


def bearer(request: Request, header: str = "Authorization") -> str:
    value = request.headers.get(header, "")
    if value[:7].lower() == "bearer ":
        return value[7:].strip()
    return "" if header.lower() == "authorization" else value


def require(session: Session, role: Role) -> None:
    if get_args(Role).index(session.role) < get_args(Role).index(role):
        raise Refused(403, "wrong_role", f"this needs the role {role}, and yours is {session.role}")
