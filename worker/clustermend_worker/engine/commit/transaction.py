"""A batch as one transaction: the checks of all that it read, and all that it changed."""

from collections.abc import Mapping

from clustermend_worker.engine.outcome import Batch, Defect
from clustermend_worker.engine.read.state import BatchState
from clustermend_worker.store import (
    counters,
    held,
    hints,
    not_in_tree,
    outbox,
    placement_rule,
    positions,
    retention,
    row_log,
    sizes,
    word_index,
)
from clustermend_worker.store.layout import encode
from clustermend_worker.store.transaction import Transaction


def build_transaction(
    batch: Batch, reached: Mapping[str, int], transaction: Transaction | None = None
) -> Transaction:
    """Return the transaction that stores a batch. If one is given, the batch is added to it.

    `reached` says how far the batch's events go in each partition of the feedback topic. The
    transaction's reply is the whole outbox, which `outbox.parse_entries` reads.
    """
    state, keys = batch.state, batch.state.collection.keys
    transaction = transaction or Transaction()
    try:
        _write_state(state, transaction)
        _write_indexes(state, transaction)
    except Exception as error:
        # Any of the events may be the cause. Blaming the middle one halves the batch, and so in
        # the end finds the right one.
        raise Defect(batch.outcomes[len(batch.outcomes) // 2].submission.id, error) from error
    positions.advance(transaction, keys.positions, reached)
    _log_for_expiry(state, transaction)
    edits = state.edit_numbers.numbers[: state.edit_numbers.used]
    removes_items = None in state.cache.owners.entries.changed.values()
    outbox.enqueue(transaction, keys, batch.token, edits, batch.payload, removes_items)
    return transaction


def _write_state(state: BatchState, transaction: Transaction) -> None:
    """Check that the collection and all that was read are unchanged, and write the changes."""
    keys = state.collection.keys
    transaction.expect(keys.head, state.collection.head.basis)
    state.cache.write_to(transaction)
    hints.append(transaction, keys, state.hints)
    if state.rule_to_store is not None:
        placement_rule.write_rule(transaction, keys, state.rule_to_store)
    counters.add_to_totals(transaction, keys, {**state.totals, "commits": 1})
    counters.give_back_unused(transaction, keys, state.edit_numbers, state.rows)


def _write_indexes(state: BatchState, transaction: Transaction) -> None:
    """Update what is derived from the changed clusters, items and held reports."""
    keys, cache = state.collection.keys, state.cache
    sizes.write_sizes(transaction, keys, [*filter(None, cache.owners.clusters.changed.values())])
    for row, item in cache.items.changed.items():
        if row in state.freed_rows:
            word_index.update_row(
                transaction, keys.words, row, state.freed_rows[row], is_present=False
            )
        if item is not None:
            word_index.update_row(transaction, keys.words, row, item, is_present=True)
    row_log.append(transaction, keys, list(cache.items.changed))
    not_in_tree.write_rows(transaction, keys, state.not_in_tree)
    held.write_orders(transaction, keys, cache.held.changed)


def _log_for_expiry(state: BatchState, transaction: Transaction) -> None:
    """List the new receipts, edits, retired ids and departures, so that they can expire later."""
    keys, cache = state.collection.keys, state.cache
    retention.log_additions(transaction, keys.receipt_log, list(cache.receipts.entries.changed))

    # The history's log also has each commit's change in the errors, for the chart of their trend.
    errors = [state.totals[name] for name in ("over", "under", "pairs")]
    error_field = ("errors", encode(errors)) if any(errors) else ()
    retention.log_additions(
        transaction, keys.history_log, list(cache.history.changed), *error_field
    )

    clusters = cache.owners.clusters.changed.values()
    retired = [
        (cluster.id, cluster.version) for cluster in clusters if cluster and not cluster.items
    ]
    retention.log_additions(transaction, keys.retired_log, retired)
    departed = [
        (key, departure.stamp) for key, departure in cache.departures.changed.items() if departure
    ]
    retention.log_additions(transaction, keys.departure_log, departed)
