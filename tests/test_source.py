"""Rules for the source that no linter holds."""

from pathlib import Path

from tests.conftest import SLOW_FILES

ROOT = Path(__file__).parents[1]


def test_the_files_that_are_listed_as_slow_exist():
    assert [path for path in SLOW_FILES if not (ROOT / path).exists()] == []
