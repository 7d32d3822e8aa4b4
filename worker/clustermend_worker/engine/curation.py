"""Events that say exactly what to do: move, add and remove."""

import numpy as np
from scipy import sparse

from clustermend.groups import Group, unite
from clustermend.similarity import prepare
from clustermend_worker.engine.naming import new_id
from clustermend_worker.engine.plan import Plan, Refusal
from clustermend_worker.engine.reports import check_versions
from clustermend_worker.engine.view import View
from clustermend_worker.store.features import to_items
from clustermend_worker.store.layout import EXCERPT_LENGTH, ROW, UNAUDITED, Cluster, Identity, Item
from clustermend_worker.wire.events import Add, Move, Remove

_FEATURE_FIELD = {"text": "text", "vectors": "vector", "pairs": "pairs"}
_LARGEST = 1e18  # Products of two such numbers still fit single precision.


def plan_move(view: View, event: Move) -> Plan:
    found = view.holders(list(dict.fromkeys(map(str, event.items))))
    target = [] if event.to is None else [view.successor(str(event.to))]
    sources = [(cluster, rows) for cluster, rows in found if not target or cluster is not target[0]]
    alone = not target and len(found) == 1 and len(found[0][1]) == len(found[0][0].items)
    if alone or not sources:
        raise Refusal("noop", "already_there", "the items are there", [found[0][0]])
    check_versions(view, event)
    joined, left = [cluster.group() for cluster in target], {}
    for cluster, rows in sources:
        group = cluster.group()
        goes = np.isin(group.rows, rows)
        joined.append(group.take(goes))
        if not goes.all():
            left[cluster.id] = group.take(~goes, pure=group.pure)
    parts = view.collection.model.place(joined, list(left.values()), view.numbers.next)
    ids = [target[0].id if target else _fresh_id(view), *left]
    return Plan(target + [cluster for cluster, _ in sources], dict(zip(ids, parts, strict=True)))


def plan_add(view: View, event: Add) -> Plan:
    """A known item moves to a new row, so that the tree no longer claims to know it."""
    check_versions(view, event)
    name = str(event.item)
    features = _features(view, event)
    target = None if event.cluster is None else view.successor(str(event.cluster))
    newcomer = Group(np.array([view.rows.next], ROW))
    plan = Plan([], {})
    if view.owners[name] is not None:
        home, plan = _take_out(view, name)
        assert plan.leaving is not None
        newcomer.memory = home.group().take(home.group().rows == plan.leaving.row).memory
        target = target or home
    truth = plan.leaving.truth if plan.leaving else UNAUDITED
    plan.entering = Identity(view.rows.next, name, truth), features
    if target is None:
        plan.after[_fresh_id(view)] = newcomer
    elif plan.before and target is plan.before[0]:
        rest = [plan.after[target.id]] if plan.after else []
        plan.after[target.id] = unite([*rest, newcomer], pure=target.pure)
    else:
        plan.before.append(target)
        plan.after[target.id] = unite([target.group(), newcomer])
    return plan


def plan_remove(view: View, event: Remove) -> Plan:
    _, plan = _take_out(view, str(event.item))
    check_versions(view, event)
    plan.erases = True
    return plan


def _take_out(view: View, item: str) -> tuple[Cluster, Plan]:
    home = view.holder(item)
    at, group = home.items.index(item), home.group()
    row = group.rows.item(at)
    rest = group.take(group.rows != row, pure=group.pure)
    leaving = Identity(row, item, home.truth[at] if home.truth else UNAUDITED)
    return home, Plan([home], {home.id: rest} if len(rest) else {}, leaving=leaving)


def _fresh_id(view: View) -> str:
    return new_id(view.collection.manifest.id_prefix, view.numbers.next)


def _features(view: View, event: Add) -> Item:
    """The item's features, made the way that the collection's were."""
    manifest = view.collection.manifest
    if manifest.features == "none":
        message = "the collection was loaded as a bare tree, which cannot take new items"
        raise Refusal("rejected", "wrong_features", message)
    if manifest.features == "text" and event.text is not None:
        matrix = prepare(view.collection.embedder.embed([event.text]), manifest.measure).data
    elif manifest.features == "vectors" and event.vector is not None:
        if len(event.vector) != manifest.dimensions:
            message = f"the vector has {len(event.vector)} numbers, not {manifest.dimensions}"
            raise Refusal("rejected", "wrong_features", message)
        matrix = prepare(_numbers([event.vector], manifest.precision), manifest.measure).data
        matrix = sparse.csr_array(matrix) if manifest.sparse else matrix
    elif manifest.features == "pairs" and event.pairs is not None:
        matrix = _scores(view, str(event.item), event.pairs)
    else:
        needed = _FEATURE_FIELD[manifest.features]
        message = f"the collection was loaded with {manifest.features}, so `add` needs `{needed}`"
        raise Refusal("rejected", "wrong_features", message)
    item = next(to_items(matrix, manifest.precision))
    item.text = None if event.text is None else event.text[:EXCERPT_LENGTH]
    return item


def _scores(view: View, item: str, pairs: dict[str, float]) -> sparse.csr_array:
    score_of_row: dict[int, float] = {}
    for cluster, rows in view.holders([other for other in pairs if other != item]):
        name_of = dict(zip(cluster.group().rows.tolist(), cluster.items, strict=True))
        score_of_row |= {row: pairs[name_of[row]] for row in rows}
    rows = sorted(score_of_row)
    values = _numbers([score_of_row[row] for row in rows], view.collection.manifest.precision)
    shape = (1, max(rows, default=0) + 1)
    return sparse.csr_array((values, np.array(rows, ROW), [0, len(rows)]), shape=shape)


def _numbers(values: object, precision: str) -> "np.ndarray":
    numbers = np.array(values, np.float64)
    if np.abs(numbers).max(initial=0) > _LARGEST:
        raise Refusal("rejected", "wrong_features", f"a number is beyond ±{_LARGEST:g}")
    return numbers.astype(precision)
