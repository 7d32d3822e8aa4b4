"""`clustermend serve`: the HTTP API, the reconciliation service and the console.

A request goes through these modules in turn:

1. `gate` refuses requests from other sites' pages, and adds security headers and metrics.
2. `app` finds the route, identifies the caller with `logins`, and applies the rate `limits`.
3. `operations` decodes the request and calls its handler, in `routes/` or `reconciliation`.
4. The handler uses the `backend`, which holds the connections and the open collection.
5. `responses` encodes the handler's result, or its error.

`console/` holds the browser's files, which use the API like any other client.
"""
