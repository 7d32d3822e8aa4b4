"""Who may do what."""

import json
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import jwt
import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from clustermend_worker.sandbox.children import LOOPBACK
from clustermend_worker.web import reconciliation
from clustermend_worker.web.limits import RateLimiter
from clustermend_worker.web.oidc import JwtVerifier
from clustermend_worker.web.responses import Refused
from clustermend_worker.web.routes import OPERATIONS, PREFIX
from clustermend_worker.web.tokens import new_token
from tests.integration.shops import shops
from tests.integration.stack import load
from tests.servers import settings_for
from tests.web.serving import serving

ROLES = "viewer", "reporter", "operator"
SPLIT = {"type": "split", "cluster": "A"}
KEY, OTHER_KEY = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
JWKS = json.dumps(
    {"keys": [json.loads(jwt.algorithms.ECAlgorithm.to_jwk(KEY.public_key())) | {"kid": "k"}]}
)
OIDC = {"api_jwt_issuer": "https://issuer.example", "api_jwt_audience": "mend"}
# Every route that needs more than a viewer.
NEEDS = {"/events": "reporter", "/revert": "operator"}
NEEDS |= dict.fromkeys(("/queue/next", "/queue/skip", "/queue/release"), "operator")
BODIES = {"/events": SPLIT, "/preview": SPLIT, "/match": {"text": "x"}, "/revert": {"by": "nobody"}}
BODIES["/queue/skip"] = {"entry": "0" * 16}


def signed(key=KEY, algorithm="ES256", **changes):
    claims = {"iss": OIDC["api_jwt_issuer"], "aud": "mend", "exp": time.time() + 600, "sub": "7"}
    claims |= {"email": "eve@shop.example", "groups": ["staff", "menders"]} | changes
    return jwt.encode(
        {k: v for k, v in claims.items() if v is not None}, key, algorithm, {"kid": "k"}
    )


@pytest.fixture(scope="module")
def guarded(redis_server, kafka_server, tmp_path_factory):
    folder = tmp_path_factory.mktemp("logins")
    tokens = {role: new_token(folder / "tokens", f"a {role}", role) for role in ROLES}
    (folder / "keys").write_text(JWKS)
    files = {"api_tokens_file": folder / "tokens", "api_jwt_keys_file": folder / "keys"}
    roles = {"api_jwt_roles": "operator=menders, viewer=staff", "log_level": "debug"}
    load(settings := settings_for(redis_server, kafka_server, **files, **OIDC, **roles), shops())
    with serving(settings) as server:
        server.tokens = tokens
        yield server
        assert not any(secret in server.log.read_text() for secret in (*tokens.values(), "eyJ"))


@pytest.mark.parametrize("role", [None, *ROLES])
def test_each_route_with_each_role(guarded, role):
    routes = [(PREFIX, o) for o in OPERATIONS] + [("", o) for o in reconciliation.routes]
    for prefix, operation in routes:
        path = operation.path.replace("{id}", "B" if "clusters" in operation.path else "b1")
        answer = guarded.ask(
            f"{prefix}{path}?q=x",
            BODIES.get(path, {}) if operation.body else None,
            method="HEAD" if path == "/changes" else operation.method,
            token=guarded.tokens.get(role),
        )
        may = role and ROLES.index(role) >= ROLES.index(NEEDS.get(path, "viewer"))
        assert answer.status in ({200, 204} if may else {403} if role else {401}), (path, answer)


def test_the_actor_is_the_logins_and_a_reporters_reports_are_held(guarded):
    event = {"type": "merge", "clusters": ["B", "C"], "actor": "boss", "review": False}
    assert guarded.json("events", event, token=guarded.tokens["reporter"])["status"] == "held"
    for other in {"type": "remove", "item": "x"}, {"type": "undo", "event": "e"}:
        assert guarded.ask("events", [event, other], token=guarded.tokens["reporter"]).status == 403
    entries = guarded.json("queue", token=guarded.tokens["viewer"])["entries"]
    (entry,) = (entry for entry in entries if entry["clusters"] == ["B", "C"])
    assert (entry["actors"], entry["reports"]) == (["a reporter"], 1)
    guarded.json("events", entry["no"] | {"actor": "boss"}, token=signed())
    assert guarded.json("history", token=signed())["edits"][0]["actor"] == "eve@shop.example"


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"groups": "staff"}, 200),
        ({"groups": ["guests"]}, 403),
        ({"key": OTHER_KEY}, 401),
        ({"key": None, "algorithm": "none"}, 401),
        ({"key": JWKS.encode().hex(), "algorithm": "HS256"}, 401),
        ({"exp": time.time() - 100}, 401),
        ({"exp": None}, 401),
        ({"aud": "another"}, 401),
        ({"iss": "https://another.example"}, 401),
        (None, 401),
    ],
)
def test_only_a_sound_jwt_logs_in(guarded, changes, status):
    token = signed(**changes) if changes else "cm_made-up"  # Signed now, as it soon expires.
    assert guarded.ask("clusters/B", token=token).status == status


def test_keys_may_be_published_or_in_pem(settings, tmp_path):
    (tmp_path / "jwks").write_text(JWKS)
    formats = serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
    (tmp_path / "pem").write_bytes(KEY.public_key().public_bytes(*formats))
    nested = OIDC | {"api_jwt_role_claim": "realm.roles"}
    with ThreadingHTTPServer(
        (LOOPBACK, 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as issuer:
        Thread(target=issuer.serve_forever, daemon=True).start()
        url = f"http://{LOOPBACK}:{issuer.server_port}/jwks"
        for keys in {"api_jwt_keys_url": url}, {"api_jwt_keys_file": tmp_path / "pem"}:
            verifier = JwtVerifier(settings.model_copy(update=nested | keys))
            assert verifier.identify(signed(realm={"roles": ["reporter"]}, email=None)) == (
                "7",
                "reporter",
            )
        issuer.shutdown()


def test_a_token_works_as_a_cookie_until_its_line_is_deleted(guarded, cli):
    path = guarded.settings.api_tokens_file
    before, token = path.read_text(), cli(guarded.settings, "token", "新人").strip()
    assert token not in path.read_text()
    cookie = guarded.ask("session", method="POST", token=token).headers["Set-Cookie"]
    assert {"HttpOnly", "SameSite=strict"} <= {*cookie.split("; ")}
    assert guarded.json("session", cookie=cookie.split(";")[0])["actor"] == "新人"
    assert guarded.ask(f"/reconcile?token={token}").status == 200
    assert guarded.ask(f"session?token={token}").status == 401
    path.write_text(before + "half a li")
    assert guarded.ask("session", token=guarded.tokens["viewer"]).status == 401
    path.write_text(before)
    assert guarded.ask("session", token=token).status == 401
    assert guarded.ask("session", token=guarded.tokens["viewer"]).status == 200


def test_the_probes_and_the_consoles_own_files_need_no_login(guarded):
    for path in (
        "/",
        "/clusters/A",
        "/static/app.js",
        "/healthz",
        "/readyz",
        "/metrics",
        "openapi.json",
    ):
        answer = guarded.ask(path, host="mend.example")
        assert answer.status == 200
        assert "default-src 'none'" in answer.headers["Content-Security-Policy"]
    assert guarded.ask("/metrics", x_forwarded_for="192.0.2.1").status == 401


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"host": "rebound.example"}, 403),
        ({"host": "127.0.0.1.rebound.example"}, 403),
        ({"host": "rebound.example@127.0.0.1"}, 403),
        ({"origin": "https://other.example"}, 403),
        ({"origin": "http://127.0.0.1:1"}, 403),
        ({"origin": "null"}, 403),
        ({"sec_fetch_site": "cross-site", "sec_fetch_dest": "document"}, 403),
        ({"sec_fetch_site": "same-site"}, 403),
        ({"content_type": "text/plain"}, 415),
    ],
    ids=str,
)
def test_another_sites_page_can_neither_read_nor_write(server, headers, status):
    assert server.ask("events", SPLIT, **headers).status == status
    assert server.json("history")["edits"] == []
    for path in "clusters/A", "/reconcile":
        answer = server.ask(path, **headers)
        assert answer.status == (200 if status == 415 else status)
        assert "Access-Control-Allow-Origin" not in answer.headers


def test_links_from_elsewhere_and_openrefine_are_let_in(server):
    assert (
        server.ask("/clusters/A", sec_fetch_site="cross-site", sec_fetch_dest="document").status
        == 200
    )
    refine = {"origin": "http://127.0.0.1:3333", "sec_fetch_site": "same-site"}
    assert (
        server.ask("/reconcile", **refine).headers["Access-Control-Allow-Origin"]
        == refine["origin"]
    )
    assert server.ask("clusters/A", **refine).status == 403


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"api_host": "0.0.0.0"}, "add logins"),
        ({"api_public_hosts": "mend.example"}, "add logins"),
        ({"api_tokens_file": "missing"}, "cannot read api_tokens_file"),
        ({"api_tokens_file": __file__}, "line 1 of"),
        ({"api_jwt_keys_file": __file__}, "api_jwt_issuer"),
        ({"api_jwt_keys_file": __file__, **OIDC}, "neither a JWKS"),
        ({"api_jwt_keys_url": "http://issuer.example/keys", **OIDC}, "must be https"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_it_does_not_start_open_to_others(settings, cli, changes, message):
    assert message in cli(settings.model_copy(update=changes), "serve", status=2)


def test_a_login_that_asks_too_fast_is_slowed_and_others_are_not(guarded):
    token = new_token(guarded.settings.api_tokens_file, "flood", "reporter")
    assert (
        guarded.ask("events", [{"type": "split", "cluster": "no"}] * 200, token=token).status == 200
    )
    answer = guarded.ask("session", token=token)
    assert (answer.status, int(answer.headers["Retry-After"]) > 0) == (429, True)
    assert guarded.ask("session", token=guarded.tokens["viewer"]).status == 200


def test_a_bucket_takes_a_burst_and_then_its_rate():
    buckets = RateLimiter(2, lambda: now)
    for now, allowed in (0, 21), (1, 2), (100, 21):  # noqa: B007
        for _ in range(allowed):
            buckets.spend("ann")
        with pytest.raises(Refused):
            buckets.spend("ann")
