"""The HTTP server: each route's status, the problems, logins, reconciliation, probes and logs."""

import json
from contextlib import closing
from functools import partial
from http.client import HTTPConnection
from urllib.parse import urlencode

from clustermend_worker.sandbox.children import LOOPBACK
from clustermend_worker.sandbox.embedded import running_worker
from clustermend_worker.wire.events import MAX_EVENT_BYTES
from tests.integration.stack import metrics
from tests.promises.recorder import Recorder
from tests.promises.scenarios.data import MAPS, SHOPS_WITH_FLAGS
from tests.promises.schemas import flatten
from tests.servers import RedisServer
from tests.web.serving import ApiServer

_SPLIT = {"type": "split", "items": ["a1", "b1"]}
_MERGE = {"type": "merge", "items": ["b1", "b3"]}
_CLOUD_EVENT = {"specversion": "1.0", "id": "cloud", "source": "/support", "data": _MERGE}
_OPEN_PATHS = ("/healthz", "/readyz", "/metrics")
_CONSOLE_PATHS = ("/", "/search", "/activity", "/overview", "/clusters/elm", "/items/a1")

# The types in these routes' bodies are part of the declared surface.
_API_PATHS = (
    *("clusters", "clusters/elm", "clusters/elm/tree", "clusters/elm/similar", "items/a1"),
    *("search?q=bakery", "queue", "history", "decisions", "status", "trend", "session"),
)
_API_BODIES = {
    "preview": _SPLIT,
    "match": {"text": "bakery"},
    "queue/next": {},
    "queue/release": {},
    "queue/skip": {"entry": "0" * 16},
    "revert": {"by": "nobody"},
}


def record(settings, folder):
    """Return the surface that this scenario sees. It has its own Redis, which it damages."""
    with RedisServer() as redis:
        changes = {"redis_url": redis.url, "api_tokens_file": folder / "tokens", "api_port": 0}
        changes["log_level"] = "debug"
        settings = settings.model_copy(update=changes)
        recorder = Recorder(settings, MAPS)
        tokens = {
            role: recorder.text("token", "token", f"the-{role}", "--role", role).strip()
            for role in ("viewer", "reporter", "operator")
        }
        recorder.text("token for no name", "token", " ", status=2)
        with ApiServer(settings, folder / "serve.log") as server:
            server.wait_ready()
            ask = partial(server.ask, token=tokens["operator"])
            recorder.response("a request before a load", ask("clusters"))
            recorder.text("load for serve", "load", *SHOPS_WITH_FLAGS)
            recorder.response("an event without workers", ask("events?wait=0", _SPLIT))
            with running_worker(settings, folder / "worker.log") as worker:
                _events(recorder, ask, tokens)
                _routes(recorder, server, ask)
                _changes(recorder, server, tokens["viewer"])
                recorder.value("exit status of worker", worker.stop())
            _description(recorder, server)
            _reconciliation(recorder, ask, tokens)
            _problems(recorder, ask, tokens)
            names = sorted({name for name, *_ in metrics(server)})
            recorder.surface["metrics of serve"] = {"offers": names}
            _damage_and_outage(recorder, redis, ask)
            recorder.value("exit status of serve", server.stop())
    _logs(recorder, "worker", folder / "worker.log", ("started", "event", "stopped"))
    _logs(recorder, "serve", folder / "serve.log", ("serving", "stopped"))
    return recorder.surface


def _events(recorder, ask, tokens):
    send = partial(ask, "events?wait=60")
    cloud_event = send(_CLOUD_EVENT, content_type="application/cloudevents+json")
    recorder.response("a CloudEvent", cloud_event)
    recorder.response("an array of events", send([{"type": "keep_together", "cluster": "books"}]))
    recorder.response("a rejected event", send({"type": "split", "cluster": "nowhere"}))
    held = send({"type": "split", "cluster": "books"}, token=tokens["reporter"])
    recorder.response("a reporter's event", held)
    recorder.value("result of a reporter's event", [held.json["status"], held.json["reason"]])


def _routes(recorder, server, ask):
    for path in (*_OPEN_PATHS, *_CONSOLE_PATHS):
        recorder.value(f"status of {path} without a login", server.ask(path).status)
    for path in _API_PATHS:
        recorder.value(f"status of GET {path}", ask(path).status)
    for path, body in _API_BODIES.items():
        recorder.value(f"status of POST {path}", ask(path, body).status)
    recorder.response("logging in", login := ask("session", method="POST"))
    cookie = login.headers["Set-Cookie"].partition(";")[0]
    recorder.response("a request with the cookie", server.ask("session", cookie=cookie))
    recorder.response("logging out", ask("session", method="DELETE"))


def _changes(recorder, server, token):
    with closing(HTTPConnection(LOOPBACK, server.port, timeout=60)) as connection:
        headers = {"Authorization": f"Bearer {token}"}
        connection.request("GET", "/api/v1/changes?start=earliest", headers=headers)
        stream = connection.getresponse()
        recorder.value("response to GET changes", [stream.status, stream.msg.get_content_type()])
        first = next(line for line in stream if line.startswith(b"data: "))
    recorder.shape("data of GET changes", [json.loads(first.removeprefix(b"data: "))])


def _description(recorder, server):
    """Record the names that a generated client would have, and the schema of a problem."""
    response = server.ask("openapi.json")
    recorder.value("status of GET openapi.json", response.status)
    description = response.json
    recorder.value("OpenAPI servers", description["servers"])
    schemas = description["components"]["schemas"]
    recorder.surface["OpenAPI schemas"] = {"offers": sorted(schemas)}
    recorder.surface |= flatten("OpenAPI Problem", schemas["Problem"], output=True)
    for path, operations in description["paths"].items():
        for method, operation in operations.items():
            traits = {"is": operation["operationId"], "offers": sorted(operation["responses"])}
            recorder.surface[f"OpenAPI operation {method} {path}"] = traits


def _reconciliation(recorder, ask, tokens):
    query = {"query": "Harbour Books", "properties": [{"pid": "address", "v": "3 Quay Road"}]}
    form = urlencode({"queries": json.dumps({"q0": query})})
    as_form = {"content_type": "application/x-www-form-urlencoded"}
    open_refine = {"origin": "http://127.0.0.1:3333"}
    for name, response in {
        "manifest": ask("/reconcile", **open_refine),
        "manifest by a token in the query": ask(f"/reconcile?token={tokens['viewer']}", token=None),
        "queries by GET": ask(f"/reconcile?{form}"),
        "queries by POST": ask("/reconcile", form.encode(), **as_form),
        "entities": ask("/reconcile/entities?prefix=harb"),
        "properties": ask("/reconcile/properties?prefix=n"),
        "preflight": ask("/reconcile", method="OPTIONS", token=None, **open_refine),
    }.items():
        recorder.response(f"reconciliation: {name}", response)


def _problems(recorder, ask, tokens):
    for name, response in {
        "no login": ask("clusters", token=None),
        "an unknown token": ask("clusters", token="cm_unknown"),
        "too low a role": ask("events", _SPLIT, token=tokens["viewer"]),
        "another site's page": ask("clusters", origin="https://other.example"),
        "an unknown cluster": ask("clusters/nowhere"),
        "an unknown route": ask("nothing"),
        "another method": ask("clusters", method="PUT"),
        "a limit of 0": ask("clusters?limit=0"),
        "a body that is no JSON": ask("events", b"please split elm"),
        "an event of another type": ask("events", {"type": "shuffle"}),
        "an invalid event": ask("events", {"type": "split"}),
        "a body of plain text": ask("events", _SPLIT, content_type="text/plain"),
        "too large a body": ask("events", b" " * (MAX_EVENT_BYTES + 1)),
    }.items():
        recorder.response(name, response)
    # Each of a reporter's events counts as many requests, so these overdraw the rate limit.
    reports = [{"type": "split", "cluster": "nowhere"}] * 1000
    ask("events?wait=0", reports, token=tokens["reporter"])
    recorder.response("too many requests", ask("clusters", token=tokens["reporter"]))


def _damage_and_outage(recorder, redis, ask):
    redis.ask("HINCRBY", f"clustermend:{{{recorder.settings.collection}}}:head", "items", 1)
    recorder.run("check of a damaged collection", "check", "--json", status=1)
    redis.kill()
    recorder.run("list without Redis", "list", "--json", status=3)
    recorder.response("a request without Redis", ask("clusters"))
    for path in ("/healthz", "/readyz"):
        recorder.value(f"status of {path} without Redis", ask(path).status)


def _logs(recorder, command, log, events):
    """Record the fields that the JSON log has for each of these events."""
    lines = [json.loads(line) for line in log.read_text("utf-8").splitlines()]
    for event in events:
        fields = [set(line) for line in lines if line["event"] == event]
        always = sorted(set.intersection(*fields))
        recorder.surface[f"log of {command}: {event}"] = {"always has": always}
