"""A running `serve`, and plain requests to it."""

import json
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from clustermend_worker.sandbox.children import LOOPBACK
from clustermend_worker.sandbox.embedded import ConsoleProcess, running_worker


class Response(NamedTuple):
    status: int
    headers: object
    content: bytes

    @property
    def json(self):
        return json.loads(self.content)


class ApiServer(ConsoleProcess):
    """A `serve` process, with methods that send it requests."""

    def ask(self, path, body=None, *, method=None, token=None, **headers):
        """Send a request. A relative path is under /api/v1, and a body is bytes or JSON."""
        usual = {"Content-Type": "application/json"} if body is not None else {}
        usual |= {"Authorization": f"Bearer {token}"} if token else {}
        given = {name.replace("_", "-").title(): value for name, value in headers.items()}
        content = body if body is None or isinstance(body, bytes) else json.dumps(body)
        with closing(HTTPConnection(LOOPBACK, self.port, timeout=90)) as connection:
            target = path if path.startswith("/") else f"/api/v1/{path}"
            verb = method or ("GET" if body is None else "POST")
            connection.request(verb, target, content, usual | given)
            response = connection.getresponse()
            return Response(response.status, response.headers, response.read())

    def json(self, path, body=None, **more):
        response = self.ask(path, body, **more)
        assert response.status == 200, response.content
        return response.json


@contextmanager
def serving(settings, *, with_worker=True):
    """Run `serve` on a free port, and afterwards assert that its log has no traceback."""
    with ExitStack() as stack:
        log = Path(stack.enter_context(TemporaryDirectory(prefix="clustermend-"))) / "log"
        server = stack.enter_context(ApiServer(settings.model_copy(update={"api_port": 0}), log))
        if with_worker:
            stack.enter_context(running_worker(settings))
        server.wait_ready()
        yield server
        assert "Traceback" not in log.read_text(), log.read_text()
