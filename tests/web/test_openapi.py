"""schemathesis holds the server to its own description."""

import pytest
import schemathesis
from hypothesis import given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from clustermend_worker.web.routes import OPERATIONS

CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]


@pytest.fixture(scope="module")
def described(running):
    config = schemathesis.Config.from_dict({"generation": {"database": "none"}})
    return schemathesis.openapi.from_url(f"{running.url}/api/v1/openapi.json", config=config)


# /changes never ends.
@pytest.mark.parametrize(
    ("method", "path"), [(o.method, o.path) for o in OPERATIONS if o.path != "/changes"]
)
def test_made_up_requests_get_answers_as_described(described, method, path):
    @settings(max_examples=15)
    @given(
        st.one_of(
            described[path][method].as_strategy(generation_mode=mode)
            for mode in schemathesis.GenerationMode
        )
    )
    def check(case):
        case.call_and_validate(checks=CHECKS)

    check()


def test_so_do_those_about_real_clusters(described, server):
    server.json("events", {"type": "split", "cluster": "B", "review": True, "comment": "two"})
    server.json("events", {"type": "move", "items": ["x"], "actor": "ann"})
    bodies = {
        "/match": {"text": "bakery"},
        "/revert": {"by": "ann"},
        "/queue/skip": {"entry": "0" * 16},
    }
    bodies |= {path: {"type": "split", "cluster": "A"} for path in ("/events", "/preview")}
    for operation in OPERATIONS:
        if operation.response_type is not None:
            parts = {"body": bodies.get(operation.path, {})} if operation.body else {}
            if "{id}" in operation.path:
                parts["path_parameters"] = {"id": "A" if "clusters" in operation.path else "a1"}
            query = {"q": "bakery"} if operation.path == "/search" else {}
            case = described[operation.path][operation.method].Case(query=query, **parts)
            assert case.call_and_validate(checks=CHECKS).status_code == 200, operation.path
