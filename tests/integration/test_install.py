"""Installed outside the checkout, the demo and the tutorial run.

No registry is asked. The new environment gets links to the installed copies of exactly those
packages that clustermend[embedded] declares, so a dependency that is not declared is missed.
"""

import doctest
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from contextlib import contextmanager
from importlib.metadata import distribution
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from clustermend_worker.sandbox.children import Child
from clustermend_worker.sandbox.embedded import default_settings
from tests.servers import free_port, require, skip_or_fail
from tests.web.browser import chromium

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]


def plain_environment():
    return {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "GIT_"))}


def run(*command, cwd, **variables):
    done = subprocess.run(
        command,
        cwd=cwd,
        env=plain_environment() | variables,
        capture_output=True,
        text=True,
        timeout=240,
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
        skip_or_fail("needs git and a git checkout")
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


@pytest.fixture(scope="module")
def program(request, repository, tmp_path_factory):
    """The `clustermend` of a new environment."""
    work = tmp_path_factory.mktemp("installing")
    home = work / "venv"
    venv.create(home, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    link(project["project"]["dependencies"], packages)
    link(project["project"]["optional-dependencies"]["embedded"], packages)
    link(["pip", *project["build-system"]["requires"]], work / "tools")

    pip = [home / "bin/python", "-m", "pip", "install", "--no-index", "--no-build-isolation"]
    wanted = f"clustermend[embedded] @ {request.param(repository, work)}"
    run(*pip, "--no-cache-dir", wanted, cwd=work, PYTHONPATH=str(work / "tools"))
    where = "import clustermend as a, clustermend_worker as b; print(a.__file__, b.__file__)"
    files = run(home / "bin/python", "-c", where, cwd=work).split()
    assert [Path(file).resolve().parents[1] for file in files] == [packages.resolve()] * 2
    return home / "bin/clustermend"


@pytest.mark.parametrize("program", [wheel, git_url], indirect=True, scope="module")
def test_the_demo_runs_and_leaves_nothing_behind(program, tmp_path):
    assert "synthetic" in run(program, "demo", cwd=tmp_path, TMPDIR=str(tmp_path))
    assert not [*tmp_path.iterdir()]


@contextmanager
def up(command, env, folder, *flags):
    """Gives what it printed, and its exports."""
    (log := folder / "up.log").write_text("")
    ports = [f"--{name}-port={free_port()}" for name in ("redis", "kafka", "http", *flags)]
    with Child("up", [*command, "up", *ports], log=log, env=env, cwd=folder) as child:
        child.wait_until(lambda: "Ctrl-C stops" in log.read_text(), 90)
        yield log.read_text(), dict(re.findall(r"export (\w+)=(\S+)", log.read_text()))
        child.stop()


def follow(block, program, folder, exports):
    """Type a block's commands into a shell, and compare what they print."""
    path = f"{program.parent}:{os.environ['PATH']}"
    for example in re.split(r"^\$ ", block, flags=re.M)[1:]:
        line, _, shown = example.partition("\n")
        printed = run("sh", "-c", line, cwd=folder, PATH=path, **exports)
        assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), printed


def console_blocks(page):
    return re.findall(r"```console\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


TUTORIAL = console_blocks("docs/tutorial.md")
(UPGRADE,) = console_blocks("docs/operating.md")


from_the_wheel = pytest.mark.parametrize("program", [wheel], indirect=True, scope="module")


@from_the_wheel
def test_the_tutorial(program, tmp_path):
    require("chromium")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    with up([program], plain_environment(), tmp_path, "api") as (welcome, exports):
        for block in TUTORIAL[:2]:
            follow(block, program, tmp_path, exports)
        with chromium() as browser:
            (page := browser.new_page()).goto(re.search(r"Console +(\S+)", welcome)[1])
            page.locator(".lead a", has_text="c18").wait_for()
            page.keyboard.press("y")
            page.locator("#notices", has_text="Split").wait_for()
        for block in TUTORIAL[2:]:
            follow(block, program, tmp_path, exports)


@from_the_wheel
def test_the_manuals_upgrade(program, release_1, tmp_path):
    old, env = release_1(default_settings())
    with up(old, env, tmp_path) as (_, exports):
        shops = "load", ROOT / "examples/shops.csv", "--text", "name,address"
        for arguments in shops, ("send", "split", "elm", "--id", "old-1"):
            run(*old, *arguments, cwd=tmp_path, PYTHONPATH=env["PYTHONPATH"], **exports)
    with up([program], plain_environment(), tmp_path, "api") as (_, exports):
        follow(UPGRADE, program, tmp_path, exports)
