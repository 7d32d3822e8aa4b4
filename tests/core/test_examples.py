"""The examples in the core's docstrings and reference pages give what they show."""

import doctest
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import pytest

import clustermend
from clustermend import simulation

REFERENCE = Path(__file__).parents[2] / "docs" / "reference"


def test_the_examples_in_docstrings():
    names = [found.name for found in pkgutil.walk_packages(clustermend.__path__, "clustermend.")]
    results = {name: doctest.testmod(import_module(name)) for name in names}
    assert [name for name, result in results.items() if result.failed] == []
    assert results["clustermend.library.clustering"].attempted


@pytest.mark.parametrize("page", ["library.md", "models.md"])
def test_the_examples_in_the_reference(page):
    path = str(REFERENCE / page)
    result = doctest.testfile(path, False, optionflags=doctest.ELLIPSIS, encoding="utf-8")
    assert result.attempted
    assert not result.failed


def test_the_reference_has_every_public_name():
    methods = [name for name in vars(clustermend.Clustering) if not name.startswith("_")]
    code = " ".join(re.findall(r"`([^`\n]+)`", (REFERENCE / "library.md").read_text("utf-8")))
    public = {*clustermend.__all__, *simulation.__all__, *methods}
    assert public - set(re.findall(r"\w+", code)) == set()
