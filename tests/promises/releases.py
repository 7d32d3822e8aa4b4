"""Each release's public surface, on file. `python -m tests.promises.releases NAME` adds today's.

Once written, a file is never changed: it stands for the programs that users have written. To record
more of an old release, run today's recorder in a checkout of that release, with a name such as
`1.1.0-supplement`. That file then holds only what the release's other files lack.
"""

import json
import sys
from pathlib import Path

from tests.promises.observed import observed
from tests.promises.surface import declared
from tests.servers import KafkaServer, RedisServer

FOLDER = Path(__file__).with_name("released")


def released(name):
    """Return the `declared` and the `observed` surface in one file."""
    parts = {"declared": {}, "observed": {}}
    for line in _lines_of(name):
        part, subject, traits = json.loads(line)
        parts[part][subject] = traits
    return parts


def names():
    """Return the names of the files, without their endings."""
    return sorted(path.stem for path in FOLDER.glob("*.jsonl"))


def _lines_of(name):
    return (FOLDER / f"{name}.jsonl").read_text("utf-8").splitlines()


def _write(name):
    version = name.partition("-")[0]
    same_release = [other for other in names() if other.partition("-")[0] == version]
    on_file = {line for other in same_release for line in _lines_of(other)}
    with RedisServer() as redis, KafkaServer() as kafka:
        parts = {"declared": declared(), "observed": observed(redis, kafka)}
    lines = [
        json.dumps([part, subject, traits], sort_keys=True)
        for part, surface in parts.items()
        for subject, traits in sorted(surface.items())
    ]
    text = "".join(f"{line}\n" for line in lines if line not in on_file)
    (FOLDER / f"{name}.jsonl").write_text(text, "utf-8")


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] in names():
        sys.exit(f"name a release that is none of {', '.join(names())}")
    _write(sys.argv[1])
