"""A throw-away certificate authority, by way of the openssl command."""

import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from clustermend_worker.sandbox.children import LOOPBACK
from tests.servers.server import Missing


@dataclass(frozen=True)
class Identity:
    """The PEM files of a server or a client, and of the authority that signed it."""

    ca: Path
    cert: Path
    key: Path


class Authority:
    def __init__(self, folder):
        if not shutil.which("openssl"):
            raise Missing("openssl is not on the PATH")
        self.folder = Path(folder)
        self.ca, self._key = self._make(self.folder.name, "keyUsage=critical,keyCertSign")

    def issue(self, name, valid_for=f"IP:{LOOPBACK}"):
        extensions = [f"subjectAltName={valid_for}", "basicConstraints=CA:FALSE"]
        signer = ["-CA", self.ca, "-CAkey", self._key]
        return Identity(self.ca, *self._make(name, *extensions, signer=signer))

    def _make(self, name, *extensions, signer=()):
        cert, key = self.folder / f"{name}.crt", self.folder / f"{name}.key"
        command = ["openssl", "req", "-x509", "-nodes", "-days", "2", "-subj", f"/CN={name}"]
        command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
        command += ["-out", cert, "-keyout", key, *signer]
        for extension in extensions:
            command += ["-addext", extension]
        subprocess.run(command, check=True, capture_output=True)
        return cert, key
