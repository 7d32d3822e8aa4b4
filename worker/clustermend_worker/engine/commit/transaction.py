"""A batch as one transaction: the checks of all that it read, and all that it changed."""

from collections.abc import Mapping

from clustermend_worker.engine.outcome import Batch, Defect
from clustermend_worker.engine.read.view import View
from clustermend_worker.store import held, hints, outbox, positions, retention, row_log, word_index
from clustermend_worker.store.layout import encode
from clustermend_worker.store.transaction import Transaction, chunks


def build_transaction(
    batch: Batch, reached: Mapping[str, int], transaction: Transaction | None = None
) -> Transaction:
    """The edits, their events' ids, the positions that they reach in Kafka, and the outbox entry.

    They are added to `transaction`, if one is given. Its reply is the whole outbox, for
    `outbox.parse_entries`.
    """
    view, keys, transaction = batch.view, batch.view.collection.keys, transaction or Transaction()
    try:
        _write_view(view, transaction)
    except Exception as error:
        # Any of the events may be the cause. Blaming the middle one halves the batch, and so in
        # the end finds the right one.
        raise Defect(batch.outcomes[len(batch.outcomes) // 2].submission.id, error) from error
    positions.advance(transaction, keys.positions, reached)
    transaction.add("HINCRBY", keys.head, "commits", 1)
    retired = [(c.id, c.version) for c in view.clusters.changed.values() if c and not c.items]
    retention.log(transaction, keys.receipt_log, list(view.receipts.entries.changed))
    errors = [view.totals[name] for name in ("over", "under", "pairs")]
    change = ("errors", encode(errors)) if any(errors) else ()
    retention.log(transaction, keys.history_log, list(view.history.changed), *change)
    retention.log(transaction, keys.retired_log, retired)
    departed = [(name, found.stamp) for name, found in view.departures.changed.items() if found]
    retention.log(transaction, keys.departure_log, departed)
    edits = view.edit_numbers.numbers[: view.edit_numbers.used]
    removes = None in view.owners.entries.changed.values()
    outbox.enqueue(transaction, keys, batch.token, edits, batch.payload, removes)
    return transaction


def _write_view(view: View, transaction: Transaction) -> None:
    keys = view.collection.keys
    transaction.expect(keys.head, view.collection.head.basis)
    guarded = view.receipts.entries, view.owners, view.decisions, view.departures, view.truth_sizes
    for part in (*guarded, view.held, view.items, view.replaced_features, view.history):
        part.write_to(transaction)
    _write_indexes(view, transaction)
    held.write_orders(transaction, keys, view.held.changed)
    hints.append(transaction, keys, view.hints)
    for name, change in view.totals.items():
        if change:
            transaction.add("HINCRBY", keys.head, name, change)
    for verb, wanted in (("SADD", True), ("SREM", False)):
        for rows in chunks([row for row, flag in view.not_in_tree.items() if flag is wanted]):
            transaction.add(verb, keys.not_in_tree, *rows)
    # Give the unused numbers back, unless another worker has reserved later ones.
    for counter, block in (("edits", view.edit_numbers), ("rows", view.rows)):
        if block.next in block.numbers:
            transaction.add("SWAP", keys.head, counter, block.numbers[-1], block.next - 1)


def _write_indexes(view: View, transaction: Transaction) -> None:
    """What `list` and `search` read, and what the neighbour index follows."""
    keys, clusters = view.collection.keys, [c for c in view.clusters.changed.values() if c]
    for some in chunks([part for c in clusters if c.items for part in (-len(c.items), c.id)]):
        transaction.add("ZADD", keys.sizes, *some)
    for some in chunks([cluster.id for cluster in clusters if not cluster.items]):
        transaction.add("ZREM", keys.sizes, *some)
    for row, item in view.items.changed.items():
        if row in view.freed:
            word_index.change(transaction, keys.words, row, view.freed[row], is_present=False)
        if item is not None:
            word_index.change(transaction, keys.words, row, item, is_present=True)
    row_log.append(transaction, keys, list(view.items.changed))
