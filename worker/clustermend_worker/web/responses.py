"""HTTP responses: results as JSON, and errors as RFC 9457 problem details."""

import logging
from collections.abc import Mapping
from http import HTTPStatus

import msgspec
from starlette.responses import Response

from clustermend_worker.errors import NotFound, NotReady, Unavailable, Unreadable, UserError
from clustermend_worker.queries.pages import Problem
from clustermend_worker.service.logs import event_log

log = event_log(__name__)

PROBLEM_MEDIA_TYPE = "application/problem+json"


class Refused(Exception):
    """An error that ends a request, with the HTTP status, problem code and headers to send."""

    def __init__(
        self, status: int, code: str, detail: str, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(detail)
        self.status = status
        self.code = code
        self.headers = headers


def json_response(value: object, status: int = 200) -> Response:
    """Return a response whose body is `value` as JSON."""
    return Response(msgspec.json.encode(value), status, media_type="application/json")


def problem_response(error: Exception) -> Response:
    """Return the error response for an exception."""
    refused = _as_refusal(error)
    # The message may quote input that has lone surrogates, which cannot be encoded as JSON.
    detail = str(refused).encode(errors="replace").decode()
    title = HTTPStatus(refused.status).phrase
    body = msgspec.json.encode(Problem("about:blank", title, refused.status, detail, refused.code))
    return Response(body, refused.status, refused.headers, PROBLEM_MEDIA_TYPE)


def _as_refusal(error: Exception) -> Refused:
    """Choose the status and code for an exception. An unexpected one is logged, and gives 500."""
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
    log(logging.ERROR, "request_failed", "a request failed with an internal error", error=error)
    return Refused(500, "internal_error", "internal error; the server's log has the traceback")
