"""Answers as JSON, and errors as RFC 9457 problems."""

import logging
from collections.abc import Mapping
from http import HTTPStatus

import msgspec
from starlette.responses import Response

from clustermend_worker.errors import NotFound, NotReady, Unavailable, Unreadable, UserError
from clustermend_worker.queries.pages import Problem
from clustermend_worker.service.logs import event_log

log = event_log(__name__)

PROBLEM = "application/problem+json"


class Refused(Exception):
    """A request that is not carried out, with its HTTP status."""

    def __init__(
        self, status: int, code: str, detail: str, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(detail)
        self.status, self.code, self.headers = status, code, headers


def as_json(value: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(value), status, media_type="application/json")


def as_problem(error: Exception) -> Response:
    refused = _refusal(error)
    detail = str(refused).encode(errors="replace").decode()
    problem = Problem(
        "about:blank", HTTPStatus(refused.status).phrase, refused.status, detail, refused.code
    )
    return Response(msgspec.json.encode(problem), refused.status, refused.headers, PROBLEM)


def _refusal(error: Exception) -> Refused:
    match error:
        case Refused():
            return error
        case NotFound():
            return Refused(404, "not_found", str(error))
        case NotReady():
            return Refused(503, "not_ready", str(error), {"Retry-After": "5"})
        case Unavailable():
            return Refused(503, f"{error.service}_unavailable", str(error), {"Retry-After": "1"})
        case Unreadable():
            return Refused(413 if error.reason == "too_large" else 400, error.reason, str(error))
        case UserError() | msgspec.MsgspecError():
            return Refused(400, "bad_request", str(error))
    log(logging.ERROR, "request_failed", "a request met a bug", error=error)
    return Refused(500, "internal_error", "the server met a bug; its log has the traceback")
