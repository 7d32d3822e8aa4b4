"""A file of feedback, for `send --file`."""

from collections.abc import Iterator
from pathlib import Path

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.json_values import objects
from clustermend_worker.files.reading.opening import opened
from clustermend_worker.files.reading.text_file import TextFile


def read_events(path: Path) -> Iterator[bytes]:
    """Each object of a JSON file as it was written, in UTF-8. The path `-` is standard input.

    The whole file is checked before the first is given, so a broken one sends nothing. Whether an
    object is an event is for the decoder to say.
    """
    with opened(Path(path)) as file:
        text = TextFile(file)
        if not sum(1 for _ in objects(text)):
            raise UserError(f"{file.name} holds no events")
        for _, written, _ in objects(text):
            yield written.encode()
