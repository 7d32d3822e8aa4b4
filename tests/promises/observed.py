"""The part of the public surface that shows only in use: what the commands and servers give out.

Each module of `scenarios` uses clustermend as a program would, and records the exit statuses, JSON
shapes, result codes, headers and HTTP statuses that it meets.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

from tests.promises.scenarios import curation, events, sandbox, web
from tests.servers import settings_for


def observed(redis, kafka):
    """Return the subjects and traits that all scenarios see on these servers."""

    def new_collection():
        # The paper's models make the same edits in every release.
        return settings_for(redis, kafka, model="eta")

    with TemporaryDirectory(prefix="clustermend-") as folder:
        parts = (
            events.record(new_collection()),
            curation.record(new_collection()),
            web.record(new_collection(), Path(folder)),
            sandbox.record(Path(folder)),
        )
    surface = {subject: traits for part in parts for subject, traits in part.items()}
    assert len(surface) == sum(map(len, parts)), "two scenarios record the same subject"
    return surface
