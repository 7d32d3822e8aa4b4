"""The console's login. It keeps a token in a cookie that no script can read."""

from starlette.responses import Response

from clustermend_worker.queries.pages import Session
from clustermend_worker.web.logins import bearer
from clustermend_worker.web.operations import Call, Operations

routes = Operations()


@routes.add("GET", "/session", "viewer")
def session(call: Call) -> Session:
    """Who you are."""
    return call.session


@routes.add("POST", "/session", "viewer")
def log_in(call: Call) -> Response:
    """Keep the bearer token of this request in a cookie."""
    response, origin = Response(status_code=204), call.request.headers.get("origin", "")
    if call.session.login == "token" and (token := bearer(call.request)):
        is_secure = origin.startswith("https:")
        response.set_cookie(call.cookie, token, secure=is_secure, httponly=True, samesite="strict")
    return response


@routes.add("DELETE", "/session", "viewer")
def log_out(call: Call) -> Response:
    """Drop that cookie."""
    (response := Response(status_code=204)).delete_cookie(call.cookie)
    return response
