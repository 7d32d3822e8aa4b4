"""Restoring from Kafka the edits that Redis has lost.

The whole catch-up is first rehearsed in memory, so one that cannot be done changes nothing. Only
then are the workers halted, if they are not halted already, and the edits stored. A catch-up that
dies half-way leaves the workers halted, and can be run again.
"""

import secrets
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from itertools import groupby
from sys import maxsize

from clustermend_worker.admin.migrate import migrate
from clustermend_worker.admin.recovery.detect import has_lost_edits, skip_edit_numbers
from clustermend_worker.admin.recovery.replay import Step, replay
from clustermend_worker.admin.recovery.scan import LostWork, find_lost_work
from clustermend_worker.broker.connection import DELIVERY_SECONDS
from clustermend_worker.broker.publisher import Publisher
from clustermend_worker.broker.topics import Admin
from clustermend_worker.engine.collection import Collection, open_collection
from clustermend_worker.engine.commit.payload import PayloadBuilder
from clustermend_worker.engine.commit.transaction import build_transaction
from clustermend_worker.engine.edit_settings import with_workers_settings
from clustermend_worker.engine.outcome import Batch
from clustermend_worker.engine.read.prefetch import read_batch
from clustermend_worker.engine.read.state import BatchState
from clustermend_worker.errors import Conflict, UserError
from clustermend_worker.formatting import quoted
from clustermend_worker.settings import Settings
from clustermend_worker.store import leases, outbox, positions, retention
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.durability import Durability, inspect_durability
from clustermend_worker.store.head import BEHIND, SERVING, Head, read_head
from clustermend_worker.store.receipts import Receipts, fields_for
from clustermend_worker.store.transaction import ABSENT, Transaction, chunks
from clustermend_worker.wire.events import Result
from clustermend_worker.wire.outgoing import OutboxPayload, Outgoing

_LEASE = "catching-up"
_GIVE_UP = "Nothing was changed. `clustermend catch-up --discard` gives the lost edits up"


def catch_up_with_kafka(settings: Settings, since: datetime | None, discard: bool) -> int:
    """Restore the lost edits, or with `discard` give them up, and return how many there were.

    If another catch-up is running, this waits for it to end.
    """
    with Redis(settings) as redis, Admin(settings) as admin:
        read_head(redis)
        while True:
            with leases.holding(settings, _LEASE, lambda: None) as is_ours:
                if is_ours:
                    _let_workers_halt(admin, head := read_head(redis), settings)
                    work = find_lost_work(redis, admin, since, whole=True)
                    return _restore_and_resume(redis, admin, head, work, discard)
            time.sleep(0.5)


def catch_up_if_halted(settings: Settings, heartbeat: Callable[[], None]) -> int | None:
    """Restore the lost edits for a halted worker, reading no more of Kafka than is needed.

    Returns how many there were, or None if the halt is over or another process is catching up.
    """
    with leases.holding(settings, _LEASE, heartbeat) as is_ours, Redis(settings) as redis:
        if not is_ours or (head := read_head(redis)).fields["state"] == SERVING:
            return None
        with Admin(settings) as admin:
            _let_workers_halt(admin, head, settings)
            work = find_lost_work(redis, admin, None, whole=False)
            if not work.is_complete:
                work = find_lost_work(redis, admin, None, whole=True)
            return _restore_and_resume(redis, admin, head, work, discard=False)


def _let_workers_halt(admin: Admin, head: Head, settings: Settings) -> None:
    """Wait for the workers to leave their consumer group, if the collection is halted.

    Until a worker has remaining, it may still be publishing a commit that Redis has lost.
    """
    if head.fields["state"] != SERVING:
        deadline = (
            time.monotonic() + 2 * DELIVERY_SECONDS + settings.kafka_session_timeout_ms / 1000
        )
        while admin.count_workers() and time.monotonic() < deadline:
            time.sleep(0.1)


def _restore_and_resume(
    redis: Redis, admin: Admin, head: Head, work: LostWork, discard: bool
) -> int:
    """Act on what was found in Kafka. `head` was read before that search began."""
    if work.contradiction and not discard:
        raise UserError(
            f"{work.contradiction}, so edits were built on a Redis that lacked others. "
            f"{_GIVE_UP}; consumers must then read the clusters afresh"
        )
    nothing_is_missing = not (work.steps or work.refusals or work.contradiction)
    if nothing_is_missing and head.fields["state"] == SERVING and not has_lost_edits(redis, admin):
        return 0
    durability = inspect_durability(redis)
    try:
        if discard or not work.steps:
            head = _halt(redis, head, work)
        else:
            settings = with_workers_settings(head, redis.settings)
            # The events have passed these checks once, so they must not be refused or held now.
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
    """Replay the steps in memory, and return them in an order in which all of them fit.

    That is nearly always the order of their commits. The order of their numbers would not do: an
    edit may have read a decision which an edit with a lower number ended afterwards.
    """
    remaining = sorted(work.steps.values(), key=lambda step: (step.commit, step.number))
    order: list[Step] = []
    state = _state_for(collection, remaining, dry_run=True)
    while remaining:
        misfits: list[Step] = []
        for step in remaining:
            (order if replay(state, step) else misfits).append(step)
        if len(misfits) == len(remaining):
            break
        remaining = misfits
    if misfit := next((step for step in remaining if not step.is_decision_only), None):
        raise UserError(
            f"edit {misfit.number} (event {quoted(misfit.cause)}) does not fit the stored "
            "clusters: Kafka has dropped records that it needs, or it is from another load. "
            + _GIVE_UP
        )
    return order


def _state_for(collection: Collection, steps: list[Step], *, dry_run: bool) -> BatchState:
    return read_batch(collection, [e for step in steps for e in step.events], dry_run=dry_run)


def _halt(redis: Redis, before: Head, work: LostWork) -> Head:
    """Stop the workers' commits. Raises Conflict if there has been a commit since `before`."""
    transaction = Transaction()
    now = read_head(redis)  # The workers may have halted themselves meanwhile.
    has_commits = now.count("commits") != before.count("commits")
    if (work.steps and has_commits) or now.manifest != before.manifest or now.tree != before.tree:
        raise Conflict
    unchanged = {"commits": now.fields.get("commits", ABSENT)} if work.steps else {}
    transaction.expect(now.keys.head, {"manifest": now.fields["manifest"]} | unchanged)
    transaction.put(now.keys.head, {"state": BEHIND})
    skip_edit_numbers(transaction, now, work.last_number)
    transaction.run(redis)
    return read_head(redis)


def _restore(collection: Collection, order: list[Step], durability: Durability) -> None:
    """Store the steps, with one commit for each original batch, and publish what Kafka lacks."""
    redis, settings = collection.redis, collection.settings
    with Publisher(settings) as publisher:
        for now, group in groupby(order, lambda step: step.time):
            steps, token = list(group), secrets.token_hex(8)
            state = _state_for(collection, steps, dry_run=False)
            builder = PayloadBuilder(settings, token, now)
            outcomes = []
            for step in steps:
                if (outcome := replay(state, step)) is None:
                    raise Conflict
                outcomes.append(outcome)
                builder.add(outcome)
            _drop_published(builder.payload, steps)
            batch = Batch(state, outcomes, builder.payload, token)
            for entry in outbox.parse_entries(build_transaction(batch, {}).run(redis)):
                if entry.records and (payload := outbox.read_payload(redis, entry)):
                    durability.wait()
                    publisher.publish(payload, entry.id)
                outbox.release(redis, entry)


def _drop_published(payload: OutboxPayload, steps: list[Step]) -> None:
    """Take the records that are already in Kafka out of a payload."""
    change_ids = {change_id for step in steps for change_id in step.changes}
    answered_events = {step.cause for step in steps if step.result}

    def is_published(record: Outgoing) -> bool:
        if record.channel == "changes":
            return record.id in change_ids
        return record.key in answered_events

    for wave in payload.waves:
        wave[:] = [record for record in wave if not is_published(record)]


def _remember_refusals(redis: Redis, refusals: list[Result]) -> None:
    """Give receipts to the events that made no edit, so that they cannot make one now."""
    for chunk in chunks(refusals):
        receipts, transaction = Receipts(redis, redis.keys), Transaction()
        receipts.entries.fetch(field for r in chunk for field in fields_for(r.id, r.source))
        for result in chunk:
            if receipts.edit_of(result.id, result.source) is None:
                receipts.add(result.id, result.source, 0)
        receipts.entries.write_to(transaction)
        retention.log_additions(transaction, redis.keys.receipt_log, list(receipts.entries.changed))
        transaction.run(redis)


def _resume(redis: Redis, head: Head, work: LostWork, discard: bool) -> None:
    """Record how far Kafka has been accounted for, and end the halt."""
    keys, transaction = head.keys, Transaction()
    transaction.expect(keys.head, head.basis)
    positions.advance(transaction, keys.positions, work.reached)
    positions.advance(transaction, keys.published, work.ends)
    transaction.put(keys.head, {"state": SERVING, "resumed": secrets.token_hex(8)})
    if discard:
        transaction.put(keys.head, {"discarded": work.last_number})
    transaction.run(redis)
