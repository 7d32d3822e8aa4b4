"""Taking back everything that one actor did, by undoing each edit, newest first."""

from collections.abc import Callable, Sequence
from datetime import datetime
from itertools import takewhile

from clustermend_worker.admin.sync.baseline import drop_from_baseline
from clustermend_worker.engine.plan.later_edits import with_undos
from clustermend_worker.queries.answers import Preview, Reversal
from clustermend_worker.queries.history import collection_history, to_history_entry
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import read_head
from clustermend_worker.store.layout import EditRecord
from clustermend_worker.wire.events import Result, Undo

_ERASED = "the item is erased, and stays so; add it again to bring it back"

# The history is in the order of the commits, and a commit may come a while after its edits' time.
# So the search for edits goes back this much further than it is asked to.
_COMMIT_DELAY_MS = 600_000


def revert_edits(
    redis: Redis,
    by: str,
    since: datetime | None,
    carry_out: Callable[[list[Undo]], Sequence[Result | Preview]],
    actor: str | None,
    dry_run: bool = False,
) -> list[Reversal]:
    """Undo an actor's edits, and return what became of each, newest first.

    Args:
        by: the actor whose edits are undone.
        since: if given, earlier edits are left alone.
        carry_out: sends the undos and returns their results, or in a dry run previews them.
        actor: the actor in whose name the undos are sent.
    """
    edits = _edits_in_effect(redis, by, since)
    undoable = [edit for edit in edits if not edit.erases]
    undos = [Undo(edit.event, edit.source, actor=actor, confirm=True) for edit in undoable]
    answers = dict(zip((edit.number for edit in undoable), carry_out(undos), strict=True))
    if not dry_run:
        # If these edits were a sync's, the baseline says that their items have been synced. Drop
        # the items from it, so that the next sync looks at them again.
        undone = (edit for edit in undoable if answers[edit.number].status == "applied")
        synced = (edit for edit in undone if not edit.is_correction)
        items = {item for edit in synced for delta in edit.deltas for item in delta.gained}
        drop_from_baseline(redis, read_head(redis).keys, items)
    return [_to_reversal(edit, answers.get(edit.number)) for edit in edits]


def _to_reversal(edit: EditRecord, answer: Result | Preview | None) -> Reversal:
    """Describe the undo of one edit. An edit that erased an item has no undo, and so no answer."""
    if answer is None:
        return Reversal(to_history_entry(edit), "rejected", "nothing_to_undo", _ERASED)
    return Reversal(
        to_history_entry(edit), answer.status, answer.reason, answer.message, answer.blocked_by
    )


def _edits_in_effect(redis: Redis, by: str, since: datetime | None) -> list[EditRecord]:
    """Return an actor's edits that have not been undone, newest first.

    If the actor undid one of these edits, the undo is left out too, as the two cancel out.
    """
    start = 0 if since is None else since.timestamp() * 1000
    history = takewhile(
        lambda edit: edit.time > start - _COMMIT_DELAY_MS,
        collection_history(redis, read_head(redis)),
    )
    own = [
        (edit, undo)
        for edit, undo in with_undos(history)
        if edit.actor == by and edit.time >= start
    ]
    undos_of_own = {undo.number for _, undo in own if undo}
    return [edit for edit, undo in own if undo is None and edit.number not in undos_of_own]
