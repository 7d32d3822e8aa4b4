"""Each release's public surface, on file. `python -m tests.promises.releases NAME` adds today's.

Once written, a file is never changed: it stands for the programs that users have written.
"""

import json
import sys
from pathlib import Path

from tests.promises.observed import observed
from tests.promises.surface import declared
from tests.servers import KafkaServer, RedisServer, settings_for

FOLDER = Path(__file__).with_name("released")


def released(name):
    """The `declared` and the `observed` surface of one release."""
    parts = {"declared": {}, "observed": {}}
    for line in (FOLDER / f"{name}.jsonl").read_text("utf-8").splitlines():
        part, subject, traits = json.loads(line)
        parts[part][subject] = traits
    return parts


def names():
    return sorted(path.stem for path in FOLDER.glob("*.jsonl"))


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] in names():
        sys.exit(f"name a release that is none of {', '.join(names())}")
    with RedisServer() as redis, KafkaServer() as kafka:
        parts = {"declared": declared(), "observed": observed(settings_for(redis, kafka))}
    lines = [
        json.dumps([part, subject, traits], sort_keys=True) + "\n"
        for part, surface in parts.items()
        for subject, traits in sorted(surface.items())
    ]
    (FOLDER / f"{sys.argv[1]}.jsonl").write_text("".join(lines), "utf-8")
