"""A command imports only the large packages that it uses."""

import re

import pytest

from tests.integration.stack import command, load

LARGE = {"kafka", "numpy", "pydantic_settings", "redis", "scipy", "sklearn"}


@pytest.mark.parametrize(
    ("arguments", "used"),
    [
        ("--help", set()),
        ("--version", set()),
        ("show c1", {"pydantic_settings", "redis"}),
        ("show --item i7", {"pydantic_settings", "redis"}),
        ("history", {"pydantic_settings", "redis"}),
        ("send split c1 --no-wait", {"pydantic_settings", "kafka"}),
    ],
)
def test_a_command_imports_what_it_uses(settings, monkeypatch, arguments, used):
    load(settings)
    monkeypatch.setenv("TEST_FORK", "no")
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    imported = re.findall(r"(?m)\| +(\w+)$", command(settings, *arguments.split()).stderr)
    assert "typer" in imported
    assert LARGE.intersection(imported) == used
