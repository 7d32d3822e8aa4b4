"""Runs commands and HTTP requests, and records what a program could rely on in their answers."""

import io
import json
import os
from collections import defaultdict
from contextlib import redirect_stderr, redirect_stdout
from unittest.mock import patch

from clustermend_worker.cli import main
from clustermend_worker.sandbox.embedded import child_environment

_JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "string", type(None): "null"}


class Recorder:
    """The surface that one scenario has seen so far, in `surface`.

    Args:
        settings: what the commands run with.
        maps: the names of JSON objects whose keys are data, such as item ids, and not field names.
    """

    def __init__(self, settings, maps=()):
        self.settings = settings
        self.surface = {}
        self._maps = maps

    def value(self, subject, value):
        """Record a value that must never change."""
        self.surface[subject] = {"is": value}

    def run(self, name, *arguments, status=0, input=""):
        """Run a command, record its exit status and the shape of its JSON, and return that JSON."""
        printed = self.text(name, *arguments, status=status, input=input)
        values = [json.loads(line) for line in printed.splitlines() if line.startswith(("{", "["))]
        self.shape(f"output of {name}", values)
        return values

    def text(self, name, *arguments, status=0, input=""):
        """Run a command, record its exit status, and return its standard output."""
        actual, output, errors = _run_in_this_process(self.settings, arguments, input)
        assert actual == status, f"{name} exited with {actual}: {output}{errors}"
        self.value(f"exit status of {name}", status)
        return output

    def results(self, events, *flags, status=0):
        """Send events, given by their ids, and record the status and reason of each result."""
        lines = "\n".join(json.dumps({"id": name} | event) for name, event in events.items())
        arguments = "send", "--file", "-", "--json", *flags
        name = f"send from {next(iter(events))} on"
        results = self.run(name, *arguments, status=status, input=lines)
        for result in results:
            self.value(f"result of {result['id']}", [result["status"], result["reason"]])
        return results

    def response(self, name, response):
        """Record an HTTP response's status, media type, problem code and JSON shape."""
        media_type = response.headers.get("Content-Type", "").partition(";")[0]
        traits = {"status": response.status, "media type": media_type}
        headers = "Retry-After", "WWW-Authenticate", "Set-Cookie", "Access-Control-Allow-Origin"
        traits["always has"] = [header for header in headers if header in response.headers]
        if media_type == "application/problem+json":
            traits["code"] = response.json["code"]
        if media_type.endswith("json"):
            self.shape(f"body of {name}", [response.json])
        self.surface[f"response to {name}"] = traits

    def shape(self, subject, values):
        """Record the JSON types that each field has in these values."""
        types = defaultdict(set)
        for value in values:
            for path, json_type in self._fields(subject, value):
                types[path].add(json_type)
        self.surface |= {path: {"gives": sorted(found)} for path, found in types.items()}

    def _fields(self, path, value):
        if isinstance(value, dict):
            yield path, "object"
            is_map = path.rpartition(" .")[2] in self._maps
            for name, field in value.items():
                yield from self._fields(f"{path} .{'*' if is_map else name}", field)
        elif isinstance(value, list):
            yield path, "array"
            for entry in value:
                yield from self._fields(f"{path} []", entry)
        else:
            yield path, _JSON_TYPES[type(value)]


def _run_in_this_process(settings, arguments, input):
    """Return a command's exit status, output and errors.

    A process for each of the many commands would spend most of its time on imports.
    """
    output, errors = io.TextIOWrapper(io.BytesIO(), "utf-8"), io.StringIO()
    status = 0
    with (
        patch.dict(os.environ, child_environment(settings), clear=True),
        patch("sys.argv", ["clustermend", *map(str, arguments)]),
        patch("sys.stdin", io.TextIOWrapper(io.BytesIO(input.encode()), "utf-8")),
        redirect_stdout(output),
        redirect_stderr(errors),
    ):
        try:
            main()
        except SystemExit as stop:
            status = stop.code
    output.flush()
    return status, output.buffer.getvalue().decode(), errors.getvalue()
