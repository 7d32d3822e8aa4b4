"""Fixtures that write a file and read it as a data set."""

import pytest

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.assembly import read_dataset
from clustermend_worker.files.reading.source import Source


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def save(tmp_path):
    """A function that writes bytes, or text as UTF-8, and returns the file's relative path."""

    def save(content, name="items"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return (tmp_path / name).relative_to(tmp_path)

    return save


@pytest.fixture
def read(save):
    """A function that reads content as the items' file. The default features are `--text name`."""

    def read(content, **flags):
        if not flags.keys() & {"text", "vectors", "pairs", "linkage", "guess"}:
            flags["text"] = "name"
        return read_dataset(Source(save(content), **flags))

    return read


@pytest.fixture
def refusal(read):
    """A function that expects `read` to raise `UserError`, and returns the message."""

    def refusal(content, **flags):
        with pytest.raises(UserError) as raised:
            read(content, **flags)
        return str(raised.value)

    return refusal
