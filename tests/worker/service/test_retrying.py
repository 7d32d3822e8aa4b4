"""What the loop tries next, after a lost race or an event that fails."""

from types import SimpleNamespace

import pytest

from clustermend_worker.engine.outcome import Defect
from clustermend_worker.service.backlog import decode_or_reject
from clustermend_worker.service.retry import RetryState, Stage

SPLIT = b'{"id": "e%d", "type": "split", "cluster": "c"}'


def polled(*values, batch_size=8):
    """Return the state after a poll of these record values. An integer n stands for event "en"."""
    records = [
        SimpleNamespace(
            topic="t",
            partition=0,
            offset=offset,
            timestamp=1,
            headers=[],
            value=SPLIT % value if isinstance(value, int) else value,
        )
        for offset, value in enumerate(values)
    ]
    state = RetryState(batch_size)
    state.backlog.add(entry for record in records for entry in decode_or_reject(record))
    return state


def next_ids(state):
    return [submission.id for submission in state.next_events()]


def send_commit(state):
    """Act as if the next events had been edited and their commit sent."""
    outcomes = [SimpleNamespace(is_large=False, submission=s) for s in state.next_events()]
    state.mark_in_doubt(SimpleNamespace(outcomes=outcomes))


def test_a_lost_race_halves_the_batch_and_successes_let_it_grow_back():
    state = polled(*range(40))
    sizes = []
    for wins in (False, False, False, False, True, True, True, True, True):
        send_commit(state)
        if wins:
            state.finish()
        else:
            state.handle_lost_race()
        assert state.stage is Stage.PENDING
        sizes.append(len(state.next_events()))
    assert sizes == [4, 2, 1, 1, 2, 4, 7, 8, 8]


def test_a_commit_in_doubt_resumes_if_it_is_in_the_outbox_and_starts_over_if_not():
    state = polled(0, 1)
    send_commit(state)
    state.resolve_doubt(["its entry"])
    assert (state.stage, state.entries) == (Stage.IN_DOUBT, ["its entry"])
    assert state.next_offsets() == {0: 2}
    state.resolve_doubt([])
    assert (state.stage, state.entries, next_ids(state)) == (Stage.PENDING, [], ["e0", "e1"])


def test_offsets_pass_unreadable_records_only_up_to_the_next_event():
    state = polled(0, b"rubbish", 1, b"more", 2, batch_size=1)
    offsets = []
    while state.backlog.has_work():
        send_commit(state)
        offsets.append(state.finish())
    assert offsets == [{0: 2}, {0: 4}, {0: 5}]


def test_a_failing_event_is_tried_alone_and_set_aside_after_three_identical_failures():
    state = polled(0, 1, 2, 3)
    defect = Defect("e2", KeyError("x"))
    state.next_events()
    state.handle_defect(defect)
    assert next_ids(state) == ["e0", "e1"]
    send_commit(state)
    state.finish()
    state.next_events()
    for _ in range(3):
        assert state.blame.set_aside == {}
        state.handle_defect(defect)
        assert next_ids(state) == ["e2"]
    assert state.blame.set_aside == {"e2": "KeyError: 'x'"}
    with pytest.raises(Defect):  # Even its rejection fails, so no event is to blame.
        state.handle_defect(defect)


def test_an_event_whose_failures_all_differ_is_set_aside_only_after_fifty():
    state = polled(0)
    state.next_events()
    for number in range(50):
        assert state.blame.set_aside == {}
        state.handle_defect(Defect("e0", KeyError(number)))
    assert list(state.blame.set_aside) == ["e0"]
