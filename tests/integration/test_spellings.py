"""Records with several events, and bad ones with ids, through Kafka."""

import json

from clustermend_worker.sandbox.embedded import running_worker
from tests.formats.dumps import dump
from tests.integration.direct import Direct
from tests.integration.stack import (
    command,
    eventually,
    faults,
    load,
    produce,
    records,
    stored,
    values,
    wait_for_outcomes,
)


def test_each_event_of_a_record_takes_effect_once_through_a_restore(settings):
    settings = settings.model_copy(update={"batch_size": 2})
    load(settings)
    backup = dump(worker := Direct(settings))
    events = [{"type": "move", "items": [f"i{n}"], "cluster": "c9"} for n in range(5)]
    events[2:2] = [None, {"id": "bad", "type": "split", "cluster": "c1", "dry_run": True}]
    with running_worker(settings):
        produce(settings, [json.dumps(events).encode()], b"key")
        assert sorted(wait_for_outcomes(settings, 6).values()) == ["applied"] * 5 + [
            "invalid_event"
        ]
        assert json.loads(eventually(lambda: records(settings, "dead-letters"))[0].value) == events
    expected = stored(settings)
    assert len(expected["c9"]) == 11
    worker.redis.pipeline(_restoring(worker, backup))
    command(settings, "catch-up")
    assert (stored(settings), faults(settings)) == (expected, [])
    with running_worker(settings):
        command(settings, "dead-letters", "resend", "--all")
        mended = command(settings, "send", "split", "c1", "--id", "bad").stdout
        eventually(lambda: len(values(settings, "results")) == 13)
    assert "bad: applied" in mended
    assert [r["status"] for r in values(settings, "results")].count("duplicate") == 5


def _restoring(worker, backup):
    return [["UNLINK", *(key for _, key, *_ in dump(worker))], *backup]


def test_send_says_when_no_worker_serves_the_collection(settings):
    done = command(settings, "send", "split", "c1", "--timeout", 7, status=3)
    assert done.stderr.count(f"no worker serves collection {settings.collection}") == 2
    assert "no worker serves" in command(settings, "send", "split", "c1", "--no-wait").stderr
    load(settings)
    with running_worker(settings):
        assert command(settings, "send", "split", "c2").stderr == ""
