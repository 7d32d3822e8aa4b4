"""Installed outside the checkout, the demo runs.

No registry is asked. The new environment gets links to the installed copies of exactly those
packages that clustermend[embedded] declares, so a dependency that is not declared is missed.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import distribution
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.servers import lacking

ROOT = Path(__file__).parents[2]


def run(*command, cwd, **variables):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "GIT_"))}
    done = subprocess.run(
        command, cwd=cwd, env=inherited | variables, capture_output=True, text=True, timeout=240
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def link(requirements, folder):
    """Make the requirements, and theirs in turn, importable from `folder`."""
    folder.mkdir(exist_ok=True)
    waiting, seen = [(Requirement(text), "") for text in requirements], set()
    while waiting:
        wanted, extra = waiting.pop()
        key = canonicalize_name(wanted.name), frozenset(wanted.extras)
        if key in seen or (wanted.marker and not wanted.marker.evaluate({"extra": extra})):
            continue
        seen.add(key)
        installed = distribution(wanted.name)
        for top in {file.parts[0] for file in installed.files} - {"..", "__pycache__"}:
            if not (folder / top).exists():
                (folder / top).symlink_to(installed.locate_file(top))
        requires = map(Requirement, installed.requires or [])
        waiting += [(more, extra) for more in requires for extra in ("", *wanted.extras)]


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A repository of the files in the checkout as they are now, less what git ignores."""
    if not shutil.which("git") or not (ROOT / ".git").exists():
        lacking("needs git and a git checkout")
    copy = tmp_path_factory.mktemp("repository")
    git = ["git", f"--git-dir={copy / '.git'}", f"--work-tree={ROOT}"]
    git += ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    run("git", "init", "--quiet", cwd=copy)
    run(*git, "add", "--all", cwd=ROOT)
    run(*git, "commit", "--quiet", "--no-verify", "--no-gpg-sign", "--message=Copy", cwd=ROOT)
    return copy


def wheel(repository, folder):
    """Built by way of the source distribution, as a release is."""
    run("git", "clone", "--quiet", repository, "clone", cwd=folder)
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir=dist", "clone", cwd=folder)
    shutil.rmtree(folder / "clone")
    (built,) = folder.glob("dist/*.whl")
    return built.as_uri()


def git_url(repository, folder):
    return f"git+file://localhost{repository}"  # Older pips refuse a URL without a host.


@pytest.mark.parametrize("origin", [wheel, git_url])
def test_the_installed_demo_runs_and_leaves_nothing_behind(origin, repository, tmp_path):
    home, work, scratch = (tmp_path / name for name in ("venv", "work", "scratch"))
    work.mkdir()
    scratch.mkdir()
    venv.create(home, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    link(project["project"]["dependencies"], packages)
    link(project["project"]["optional-dependencies"]["embedded"], packages)
    link(["pip", *project["build-system"]["requires"]], tmp_path / "tools")

    pip = [home / "bin/python", "-m", "pip", "install", "--no-index", "--no-build-isolation"]
    wanted = f"clustermend[embedded] @ {origin(repository, tmp_path)}"
    run(*pip, "--no-cache-dir", wanted, cwd=work, PYTHONPATH=str(tmp_path / "tools"))
    where = "import clustermend as a, clustermend_worker as b; print(a.__file__, b.__file__)"
    files = run(home / "bin/python", "-c", where, cwd=work).split()
    assert [Path(file).resolve().parents[1] for file in files] == [packages.resolve()] * 2

    shown = run(home / "bin/clustermend", "demo", cwd=work, TMPDIR=str(scratch))
    assert "synthetic" in shown
    assert not [*work.iterdir(), *scratch.iterdir()]
