"""`clustermend serve`: the HTTP API, the reconciliation service and the console.

A request passes the `gate`, which asks `logins` and `limits`, and reaches one of the `routes`.
Those work on the `backend`. `console/` has the browser's files, which use the API like any client.
"""
