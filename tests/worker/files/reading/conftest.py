import pytest

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.assembly import read_dataset
from clustermend_worker.files.reading.source import Source


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def save(tmp_path):
    """Writes text as UTF-8, or bytes, and gives the file's path in the current folder."""

    def save(content, name="items"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return (tmp_path / name).relative_to(tmp_path)

    return save


@pytest.fixture
def read(save):
    """Reads content as the items' file, by its column `name` unless the flags name features."""

    def read(content, **flags):
        if not flags.keys() & {"text", "vectors", "pairs", "linkage", "guess"}:
            flags["text"] = "name"
        return read_dataset(Source(save(content), **flags))

    return read


@pytest.fixture
def refusal(read):
    """The message with which `read` fails."""

    def refusal(content, **flags):
        with pytest.raises(UserError) as raised:
            read(content, **flags)
        return str(raised.value)

    return refusal
