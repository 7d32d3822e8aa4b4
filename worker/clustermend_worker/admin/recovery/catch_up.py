"""Restoring from Kafka what Redis has lost.

All of it is first rehearsed in memory, so a catch-up that cannot be done changes nothing. Only then
are the workers halted, if they are not already, and the steps stored. One that dies half-way leaves
them halted, and can be run again.
"""

import secrets
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from itertools import groupby
from sys import maxsize

from clustermend_worker.admin.migrate import migrate
from clustermend_worker.admin.recovery.detect import has_lost_edits, pass_edit_numbers
from clustermend_worker.admin.recovery.replay import Step, replay
from clustermend_worker.admin.recovery.scan import LostWork, find_lost_work
from clustermend_worker.broker.connection import DELIVERY_SECONDS
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.broker.topics import Admin
from clustermend_worker.engine.collection import Collection, open_collection
from clustermend_worker.engine.commit.outbox import PayloadBuilder
from clustermend_worker.engine.commit.transaction import build_transaction
from clustermend_worker.engine.edit_settings import with_workers_settings
from clustermend_worker.engine.outcome import Batch
from clustermend_worker.engine.prefetch import read_batch
from clustermend_worker.engine.read.view import View
from clustermend_worker.errors import Conflict, UserError
from clustermend_worker.formatting import quoted
from clustermend_worker.settings import Settings
from clustermend_worker.store import leases, outbox, positions, retention
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.durability import Durability, inspect
from clustermend_worker.store.head import BEHIND, SERVING, Head, read_head
from clustermend_worker.store.receipts import Receipts, fields_for
from clustermend_worker.store.transaction import ABSENT, Transaction, chunks
from clustermend_worker.wire.events import Result

_LEASE = "catching-up"
_GIVE_UP = "Nothing was changed. `clustermend catch-up --discard` gives the lost edits up"


def catch_up_with_kafka(settings: Settings, since: datetime | None, discard: bool) -> int:
    """Returns the number of edits that Redis lacked. It waits for any other catch-up to end."""
    with Redis(settings) as redis, Admin(settings) as admin:
        read_head(redis)
        while True:
            with leases.kept(settings, _LEASE, lambda: None) as is_ours:
                if is_ours:
                    _let_workers_halt(admin, head := read_head(redis), settings)
                    work = find_lost_work(redis, admin, since, whole=True)
                    return _finish(redis, admin, head, work, discard)
            time.sleep(0.5)


def catch_up_if_halted(settings: Settings, beat: Callable[[], None]) -> int | None:
    """The same for a worker, which reads no more than it must. None if another has the job."""
    with leases.kept(settings, _LEASE, beat) as is_ours, Redis(settings) as redis:
        if not is_ours or (head := read_head(redis)).fields["state"] == SERVING:
            return None
        with Admin(settings) as admin:
            _let_workers_halt(admin, head, settings)
            work = find_lost_work(redis, admin, None, whole=False)
            if not work.is_complete:
                work = find_lost_work(redis, admin, None, whole=True)
            return _finish(redis, admin, head, work, discard=False)


def _let_workers_halt(admin: Admin, head: Head, settings: Settings) -> None:
    """One may still be publishing a commit that Redis has lost. It leaves the group when done."""
    if head.fields["state"] != SERVING:
        deadline = (
            time.monotonic() + 2 * DELIVERY_SECONDS + settings.kafka_session_timeout_ms / 1000
        )
        while admin.workers() and time.monotonic() < deadline:
            time.sleep(0.1)


def _finish(redis: Redis, admin: Admin, head: Head, work: LostWork, discard: bool) -> int:
    """`head` is from before the search."""
    if work.contradiction and not discard:
        raise UserError(
            f"{work.contradiction}, so edits were built on a Redis that lacked others. "
            f"{_GIVE_UP}; consumers must then read the clusters afresh"
        )
    is_whole = not (work.steps or work.refusals or work.contradiction)
    if is_whole and head.fields["state"] == SERVING and not has_lost_edits(redis, admin):
        return 0
    durability = inspect(redis)
    try:
        if discard or not work.steps:
            head = _halt(redis, head, work)
        else:
            settings = with_workers_settings(head, redis.settings)
            passed = {"require_guard": False, "trusted_actors": None, "max_held_reports": maxsize}
            collection = open_collection(redis, settings.model_copy(update=passed))
            order = _rehearse(collection, work)
            _halt(redis, head, work)
            head = migrate(redis)
            _restore(replace(collection, head=head), order, durability)
        if not discard:
            _remember_refusals(redis, work.refusals)
        _resume(redis, head, work, discard)
    except Conflict:
        raise UserError("the collection was changed meanwhile; run catch-up again") from None
    durability.wait()
    return work.edits


def _rehearse(collection: Collection, work: LostWork) -> list[Step]:
    """The steps in an order in which all edits fit. That is nearly always the order of commits.

    Numbers would not do: an edit may have read what one with a lower number changed afterwards.
    """
    left = sorted(work.steps.values(), key=lambda step: (step.commit, step.number))
    order: list[Step] = []
    view = _view_for(collection, left, reserve=False)
    while left:
        misfits: list[Step] = []
        for step in left:
            (order if replay(view, step) else misfits).append(step)
        if len(misfits) == len(left):
            break
        left = misfits
    if misfit := next((step for step in left if not step.is_decision_only), None):
        raise UserError(
            f"edit {misfit.number} (event {quoted(misfit.cause)}) does not fit the stored "
            "clusters: Kafka has dropped records that it needs, or it is from another load. "
            + _GIVE_UP
        )
    return order


def _view_for(collection: Collection, steps: list[Step], *, reserve: bool) -> View:
    return read_batch(collection, [e for step in steps for e in step.events], reserve=reserve)


def _halt(redis: Redis, before: Head, work: LostWork) -> Head:
    """Stop the workers' commits. It is a Conflict if there has been one since `before`."""
    transaction = Transaction()
    now = read_head(redis)  # The workers may have halted themselves meanwhile.
    has_commits = now.count("commits") != before.count("commits")
    if (work.steps and has_commits) or now.manifest != before.manifest or now.tree != before.tree:
        raise Conflict
    unchanged = {"commits": now.fields.get("commits", ABSENT)} if work.steps else {}
    transaction.expect(now.keys.head, {"manifest": now.fields["manifest"]} | unchanged)
    transaction.put(now.keys.head, {"state": BEHIND})
    pass_edit_numbers(transaction, now, work.last_number)
    transaction.run(redis)
    return read_head(redis)


def _restore(collection: Collection, order: list[Step], durability: Durability) -> None:
    """Store the steps, those of one batch together, and publish whatever never got out."""
    redis, settings = collection.redis, collection.settings
    with Publisher(settings) as publisher:
        for now, group in groupby(order, lambda step: step.time):
            steps, token, outcomes = list(group), secrets.token_hex(8), []
            view, builder = (
                _view_for(collection, steps, reserve=True),
                PayloadBuilder(settings, token, now),
            )
            for step in steps:
                if (outcome := replay(view, step)) is None:
                    raise Conflict
                outcomes.append(outcome)
                builder.add(outcome)
            out = {("changes", name) for step in steps for name in step.changes}
            out |= {("results", step.cause) for step in steps if step.result}
            for wave in builder.payload.waves:
                wave[:] = [
                    r
                    for r in wave
                    if (r.channel, r.id if r.channel == "changes" else r.key) not in out
                ]
            batch = Batch(view, outcomes, builder.payload, token)
            for entry in outbox.parse_entries(build_transaction(batch, {}).run(redis)):
                if entry.records and (payload := outbox.read_payload(redis, entry)):
                    durability.wait()
                    publisher.publish(payload, entry.id)
                outbox.release(redis, entry)


def _remember_refusals(redis: Redis, refusals: list[Result]) -> None:
    """An event that made no edit has been handled too, and must not make one now."""
    for some in chunks(refusals):
        receipts, transaction = Receipts(redis, redis.keys), Transaction()
        receipts.entries.fetch(field for r in some for field in fields_for(r.id, r.source))
        for result in some:
            if receipts.edit_of(result.id, result.source) is None:
                receipts.add(result.id, result.source, 0)
        receipts.entries.write_to(transaction)
        retention.log(transaction, redis.keys.receipt_log, list(receipts.entries.changed))
        transaction.run(redis)


def _resume(redis: Redis, head: Head, work: LostWork, discard: bool) -> None:
    """Account for all that was read in Kafka, and end the halt."""
    keys, transaction = head.keys, Transaction()
    transaction.expect(keys.head, head.basis)
    positions.advance(transaction, keys.positions, work.reached)
    positions.advance(transaction, keys.published, work.ends)
    transaction.put(keys.head, {"state": SERVING, "resumed": secrets.token_hex(8)})
    if discard:
        transaction.put(keys.head, {"discarded": work.last_number})
    transaction.run(redis)
