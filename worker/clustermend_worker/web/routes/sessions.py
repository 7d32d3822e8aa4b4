"""Routes for the console's login, which keeps its token in a cookie that no script can read."""

from starlette.responses import Response

from clustermend_worker.queries.pages import Session
from clustermend_worker.web.logins import bearer_token
from clustermend_worker.web.operations import Call, Operations

routes = Operations()


@routes.add("GET", "/session", "viewer")
def session(call: Call) -> Session:
    """Return the caller's actor and role."""
    return call.session


@routes.add("POST", "/session", "viewer")
def log_in(call: Call) -> Response:
    """Log in by storing this request's bearer token in a cookie."""
    response = Response(status_code=204)
    if call.session.login == "token" and (token := bearer_token(call.request)):
        # TLS ends at a proxy, so only the origin shows whether the browser is using https.
        is_https = call.request.headers.get("origin", "").startswith("https:")
        response.set_cookie(
            call.cookie_name, token, secure=is_https, httponly=True, samesite="strict"
        )
    return response


@routes.add("DELETE", "/session", "viewer")
def log_out(call: Call) -> Response:
    """Log out by deleting the cookie that holds the token."""
    response = Response(status_code=204)
    response.delete_cookie(call.cookie_name)
    return response
