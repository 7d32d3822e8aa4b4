"""Every route under /api/v1."""

from clustermend_worker.web.routes import activity, clusters, events, queue, sessions

PREFIX = "/api/v1"
OPERATIONS = [
    *events.routes,
    *clusters.routes,
    *queue.routes,
    *activity.routes,
    *sessions.routes,
]
