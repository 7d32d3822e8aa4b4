"""Running the worker of another commit, so that a benchmark can compare it with this checkout's."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

CHECKOUT = Path(__file__).resolve().parents[2]
PACKAGES = {"core": "clustermend", "worker": "clustermend_worker"}


@contextmanager
def exported(commit):
    """Export a commit's core/ and worker/ into a temporary folder, and yield the folder."""
    command = ["git", "archive", "--end-of-options", commit, *PACKAGES]
    archive = subprocess.run(command, cwd=CHECKOUT, capture_output=True)
    if archive.returncode:
        raise SystemExit(f"cannot export {commit}: {archive.stderr.decode().strip()}")
    with TemporaryDirectory(prefix="clustermend-") as folder:
        subprocess.run(["tar", "-x", "-f", "-", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder).resolve()


@contextmanager
def children_importing(root):
    """Make the child processes that start in this block import the code under `root`.

    An installed copy that took precedence would have a benchmark compare one version with itself.
    So a child is first asked which files it imports. Like a worker, it is started with `-P`.
    """
    path = os.pathsep.join(str(root / folder) for folder in PACKAGES)
    with patch.dict(os.environ, PYTHONPATH=path):
        for folder, package in PACKAGES.items():
            command = [sys.executable, "-P", "-c", f"import {package}; print({package}.__file__)"]
            imported = subprocess.check_output(command, text=True).strip()
            if not Path(imported).is_relative_to(root / folder):
                raise SystemExit(f"a child imports {imported}, and not the code in {root}")
        yield
