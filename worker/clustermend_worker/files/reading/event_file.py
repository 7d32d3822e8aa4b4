"""Reading a file of feedback events, for `send --file`."""

from collections.abc import Iterator
from pathlib import Path

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.json_values import read_objects
from clustermend_worker.files.reading.opening import open_file
from clustermend_worker.files.reading.text_file import TextFile


def read_events(path: Path) -> Iterator[bytes]:
    """Yield each object of a JSON file as it was written, in UTF-8. `-` is standard input.

    The whole file is parsed before the first object is yielded, so that nothing is sent from a
    broken file. Whether an object is a valid event is left to `wire.decoding`.
    """
    with open_file(Path(path)) as file:
        text = TextFile(file)
        object_count = sum(1 for _ in read_objects(text))
        if not object_count:
            raise UserError(f"{file.name} holds no events")
        for _, object_text, _ in read_objects(text):
            yield object_text.encode()
