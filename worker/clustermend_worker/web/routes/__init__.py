"""The routes under /api/v1, with a module for each subject.

A handler's name and docstring are published in the OpenAPI document, so they are written for the
API's users. The types of the requests and the responses are in `queries.pages`.
"""

from clustermend_worker.web.routes import activity, clusters, events, queue, sessions

PREFIX = "/api/v1"
OPERATIONS = [
    *events.routes,
    *clusters.routes,
    *queue.routes,
    *activity.routes,
    *sessions.routes,
]
