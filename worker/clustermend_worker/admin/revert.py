"""Taking back all that one actor did: an undo of each edit, newest first."""

from collections.abc import Callable, Sequence
from datetime import datetime
from itertools import takewhile

from clustermend_worker.admin.sync.baseline import forget
from clustermend_worker.engine.plan.later_edits import with_undos
from clustermend_worker.queries.answers import Preview, Reversal
from clustermend_worker.queries.history import collection_history, entry_of
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import read_head
from clustermend_worker.store.layout import EditRecord
from clustermend_worker.wire.events import Result, Undo

_ERASED = "the item is erased, and stays so; add it again to bring it back"


def revert_edits(
    redis: Redis,
    by: str,
    since: datetime | None,
    carry_out: Callable[[list[Undo]], Sequence[Result | Preview]],
    actor: str | None,
    dry_run: bool = False,
) -> list[Reversal]:
    """`carry_out` sends the undos, or in a dry run previews them. They are in `actor`'s name."""
    edits = _standing_edits(redis, by, since)
    undoable = [edit for edit in edits if not edit.erases]
    undos = [Undo(e.event, e.source, actor=actor, confirm=True) for e in undoable]
    answers = dict(zip((edit.number for edit in undoable), carry_out(undos), strict=True))
    if not dry_run:  # Should these be a sync's, the next must not take them for done.
        undone = (edit for edit in undoable if answers[edit.number].status == "applied")
        synced = (edit for edit in undone if not edit.is_correction)
        items = {item for edit in synced for delta in edit.deltas for item in delta.gained}
        forget(redis, read_head(redis).keys, items)
    return [
        Reversal(entry_of(edit), answer.status, answer.reason, answer.message, answer.blocked_by)
        if (answer := answers.get(edit.number))
        else Reversal(entry_of(edit), "rejected", "nothing_to_undo", _ERASED)
        for edit in edits
    ]


def _standing_edits(redis: Redis, by: str, since: datetime | None) -> list[EditRecord]:
    """An edit that is undone already is left out, and if the actor undid it, so is that undo."""
    start = 0 if since is None else since.timestamp() * 1000
    # A commit may come a while after its edits' time, so look a little further back.
    history = takewhile(
        lambda e: e.time > start - 600_000, collection_history(redis, read_head(redis))
    )
    own = [
        (edit, undo)
        for edit, undo in with_undos(history)
        if edit.actor == by and edit.time >= start
    ]
    self_undos = {undo.number for _, undo in own if undo}
    return [edit for edit, undo in own if undo is None and edit.number not in self_undos]
