"""An OAuth issuer on loopback, whose signed tokens the broker really verifies."""

import json
import subprocess
import threading
import time
from base64 import b64encode, urlsafe_b64encode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, quote_plus

from clustermend_worker.sandbox.children import LOOPBACK, free_port

AUDIENCE = "kafka"


class Issuer:
    """Gives tokens to one client, by the client credentials grant.

    Attributes:
        keys: a file with the public key, as a JWK set.
        seconds: how long its tokens last.
        issued: each token that it has given out, with the scope that was asked for.
    """

    def __init__(self, folder, client, secret):
        self.seconds, self.issued, self._client = 600, [], client
        self._key, self.keys = folder / "issuer.key", folder / "keys.json"
        _openssl("genrsa", "-out", self._key, "2048")
        modulus = _openssl("rsa", "-in", self._key, "-noout", "-modulus").decode().split("=")[1]
        key = {"kty": "RSA", "kid": "1", "e": "AQAB", "n": _encode(bytes.fromhex(modulus))}
        self.keys.write_text(json.dumps({"keys": [key]}))
        login = b64encode(f"{quote_plus(client)}:{quote_plus(secret)}".encode()).decode()
        issuer = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
                is_known = self.headers["Authorization"] == f"Basic {login}"
                if not is_known or form["grant_type"] != ["client_credentials"]:
                    return self.send_error(401)
                issuer.issued.append((token := issuer.token(), form.get("scope")))
                self.send_response(200)
                self.end_headers()
                answer = {"access_token": token, "expires_in": issuer.seconds}
                self.wfile.write(json.dumps(answer).encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer((LOOPBACK, free_port()), Handler)
        self.url = f"http://{LOOPBACK}:{self._server.server_port}/token"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def token(self, audience=AUDIENCE):
        now = int(time.time())
        claims = {"sub": self._client, "aud": audience, "iat": now, "exp": now + self.seconds}
        parts = [{"alg": "RS256", "kid": "1"}, claims | {"iss": "tests"}]
        signed = ".".join(_encode(json.dumps(part).encode()) for part in parts)
        signature = _openssl("dgst", "-sha256", "-sign", self._key, input=signed.encode())
        return f"{signed}.{_encode(signature)}"


def _openssl(*arguments, input=None):
    return subprocess.run(
        ["openssl", *arguments], input=input, capture_output=True, check=True
    ).stdout


def _encode(data):
    return urlsafe_b64encode(data).decode().rstrip("=")
