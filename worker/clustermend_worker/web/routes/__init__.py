"""Every route under /api/v1."""

from clustermend_worker.web.routes import following, reading, reviewing, sessions, writing

PREFIX = "/api/v1"
OPERATIONS = [
    *writing.routes,
    *reading.routes,
    *reviewing.routes,
    *following.routes,
    *sessions.routes,
]
