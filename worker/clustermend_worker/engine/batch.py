"""Working through a batch of events in order, and committing all of it at once."""

import secrets
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from clustermend_worker.engine.announce import Announcer
from clustermend_worker.engine.curation import plan_add, plan_move, plan_remove
from clustermend_worker.engine.enact import enact, remember
from clustermend_worker.engine.plan import Plan, Refusal
from clustermend_worker.engine.reports import plan_merge, plan_split
from clustermend_worker.engine.undo import plan_undo
from clustermend_worker.engine.view import View
from clustermend_worker.problems import Conflict, Unavailable, UserError
from clustermend_worker.store import outbox
from clustermend_worker.store.layout import Cluster, Edit
from clustermend_worker.store.positions import advance
from clustermend_worker.store.retention import log
from clustermend_worker.store.transaction import Transaction
from clustermend_worker.wire.decoding import Request
from clustermend_worker.wire.events import (
    Add,
    ClusterState,
    Event,
    Merge,
    Move,
    Remove,
    Result,
    Split,
)

INTERNAL_ERROR = "internal_error"

Planner = Callable[[View, Event], Plan]

# A batch ends early after this much work, so that no commit is long enough to stall Redis.
_MEMBERS = 200_000
_MOVES = 10_000
_SECONDS = 1.0


class Defect(Exception):
    """An event failed. If it does so on fresh reads too, it met a bug of ours or damaged data."""

    def __init__(self, request: Request, cause: Exception) -> None:
        super().__init__(f"{type(cause).__name__}: {cause}"[:300])
        self.request = request


@dataclass(slots=True)
class Outcome:
    """What became of one event."""

    request: Request
    result: Result
    edit: Edit | None = None
    seconds: float = 0
    reverses_split: bool = False


def make_plan(view: View, event: Event) -> Plan:
    """What an event would do, or a Refusal."""
    match event:
        case Split():
            return plan_split(view, event)
        case Merge():
            return plan_merge(view, event)
        case Move():
            return plan_move(view, event)
        case Add():
            return plan_add(view, event)
        case Remove():
            return plan_remove(view, event)
        case _:
            return plan_undo(view, event)


class Batch:
    """The outcomes of the first events of `requests`: all, unless they are a lot of work.

    `defects` maps the id of each event that is set aside to the reason. Nothing is stored until
    `transaction()` is run.
    """

    def __init__(
        self,
        view: View,
        requests: Sequence[Request],
        now: int,
        defects: Mapping[str, str],
        planner: Planner = make_plan,
    ) -> None:
        self.token = secrets.token_hex(8)
        self.outcomes: list[Outcome] = []
        self._view, self._now, self._planner = view, now, planner
        announcer = Announcer(view.collection.settings, self.token, now)
        members = moves = 0
        deadline = time.perf_counter() + _SECONDS
        for request in requests:
            try:
                outcome = self._settle(request, defects.get(request.id))
                announcer.announce(request, outcome.result, outcome.edit)
            except (Conflict, Unavailable, UserError):
                raise
            except Exception as error:
                raise Defect(request, error) from error
            self.outcomes.append(outcome)
            for touch in outcome.edit.touches if outcome.edit else ():
                members += touch.size
                moves += len(touch.gained)
            if members > _MEMBERS or moves > _MOVES or time.perf_counter() > deadline:
                break
        self.payload = announcer.payload

    def transaction(self, positions: Mapping[str, int]) -> Transaction:
        """The edits, their event ids and their outgoing records, checked against what was read."""
        view, keys = self._view, self._view.collection.keys
        transaction = Transaction()
        try:
            view.write_to(transaction)
        except Exception as error:
            # Any event may be to blame. To name the middle one finds it by halving.
            raise Defect(self.outcomes[len(self.outcomes) // 2].request, error) from error
        advance(transaction, keys, positions)
        retired = [(c.id, c.version) for c in view.clusters.changed.values() if c and not c.items]
        log(transaction, keys.receipt_log, list(view.receipts.changed))
        log(transaction, keys.history_log, list(view.history.changed))
        log(transaction, keys.retired_log, retired)
        edits = range(view.numbers.first, view.numbers.next)
        outbox.enqueue(transaction, keys, self.token, edits, self.payload)
        return transaction

    def follows(self, entry: outbox.Entry) -> bool:
        """Whether an earlier commit must be published before this one."""
        for outcome in self.outcomes:
            if outcome.result.status == "duplicate":
                return True  # Its offset may be committed only once the original's result is out.
            if outcome.edit and any(t.previous_edit in entry.edits for t in outcome.edit.touches):
                return True
        return False

    def _settle(self, request: Request, defect: str | None) -> Outcome:
        view, started = self._view, time.perf_counter()
        if (first := view.receipts[request.id]) is not None:
            message = "an event with this id was handled before"
            result = Result(request.id, "duplicate", "duplicate_id", first or None, [], message)
            return Outcome(request, result)
        if defect is not None:  # No receipt, so that it can be sent again once the bug is fixed.
            result = Result(request.id, "rejected", INTERNAL_ERROR, None, [], defect)
            return Outcome(request, result)
        try:
            plan = self._planner(view, request.event)
            edit, clusters = enact(view, plan, request, self._now)
        except Refusal as no:
            if no.lessons:
                remember(view, no.lessons)
            view.receipts[request.id] = 0
            states = _states(no.clusters)
            result = Result(
                request.id, no.status, no.reason, None, states, no.message, no.blocked_by
            )
            return Outcome(request, result)
        view.receipts[request.id] = edit.number
        states = _states(cluster for cluster in clusters if cluster.items)
        result = Result(request.id, "applied", None, edit.number, states)
        reverses = edit.type == "merge" and _one_split(*plan.before[:2])
        return Outcome(request, result, edit, time.perf_counter() - started, reverses)


def _states(clusters: Iterable[Cluster]) -> list[ClusterState]:
    return [ClusterState(cluster.id, cluster.version, len(cluster.items)) for cluster in clusters]


def _one_split(a: Cluster, b: Cluster) -> bool:
    return a.cut and a.edit == b.edit
