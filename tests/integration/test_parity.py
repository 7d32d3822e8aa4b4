"""The worker and the library give the same clusters for the same events, of every kind."""

from copy import deepcopy
from dataclasses import replace
from random import Random

import numpy as np
import pytest
from scipy import sparse
from scipy.cluster import hierarchy

from clustermend import Clustering, errors
from clustermend.data.similarity import prepare
from clustermend.simulation import SimulatedUser
from clustermend_worker.admin.rebuild.tree import rebuild_tree
from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.assembly import read_dataset
from clustermend_worker.files.reading.source import Source
from clustermend_worker.store.head import read_head
from clustermend_worker.wire.events import EVENT_TYPES
from tests.integration.stack import toy

MODELS = ["eta", "correlation", "unrestricted", "threshold", "adaptive"]
FORMS = [
    "split",
    "merge",
    "forced merge",
    "items split",
    "items merge",
    "move",
    "move out",
    "move out whole",
    "keep together",
    "keep apart",
    "merge of three",
    "undo",
]


def variants():
    dense = toy(90, per_cluster=10, dimensions=3, seed=4)
    vectors = dense.similarity.data
    scores = sparse.csr_array(np.triu(vectors @ vectors.T, 1).clip(0.5) - 0.5).multiply(
        np.triu(np.ones((90, 90)), 1)
    )
    thin = sparse.csr_array(np.where(vectors > -0.3, vectors, 0))
    tree = hierarchy.linkage(vectors, "ward")
    return {
        "dense": dense,
        "sparse": replace(dense, similarity=prepare(thin)),
        "pairs": replace(
            dense, similarity=prepare(scores + scores.T, "precomputed"), measure="precomputed"
        ),
        "bare tree": replace(dense, similarity=None, linkage=tree),
    }


class Twins:
    """Sends each event to a worker and makes the same call on a library, which must agree."""

    def __init__(self, worker, library, dataset):
        self.worker, self.library, self.items = worker, library, dataset.ids
        self.ids = {name: name for name in dataset.clusters}  # From library id to worker id.
        self.events, self.earlier, self.decided = [], [], {}

    def draw(self, form, random, request):
        """Carry out an event of this form. Splits and merges are the user's, where it has one."""
        library, rows = self.library, random.sample(range(len(self.items)), 3)
        clusters = list(dict.fromkeys(map(library.cluster_of, rows)))
        if request and request.kind == form:
            clusters = request.clusters
        names, items = [self.ids[c] for c in clusters], [self.items[row] for row in rows]
        whole = library.members(clusters[0]).tolist()
        if form == "split" and len(whole) > 1:
            self.edit("split", [clusters[0]], type="split", cluster=names[0])
        elif form in ("merge", "forced merge") and len(clusters) > 1:
            force = form != "merge"
            self.edit("merge", clusters[:2], type="merge", clusters=names[:2], force=force)
        elif form in ("items split", "items merge"):
            if random.random() < 0.5 and len(whole) > 1:
                rows = random.sample(whole, 2)
            kind, pair = form.split()[1], [self.items[row] for row in rows[:2]]
            self.edit(f"{kind}_items", rows[:2], type=kind, items=pair)
        elif form == "keep together":
            self.edit("keep_together", clusters[:1], type="keep_together", cluster=names[0])
        elif form == "keep apart" and len(clusters) > 1:
            self.edit("keep_apart", clusters, type="keep_apart", clusters=names)
        elif form == "merge of three" and len(clusters) > 1:
            into = {"into": clusters[-1]}
            self.edit("merge", clusters, into, type="merge", clusters=names, into=names[-1])
        elif form == "move":
            self.edit("move", [rows[:2], clusters[-1]], type="move", items=items[:2], to=names[-1])
        elif form == "move out":
            self.edit("move", [rows], type="move", items=items)
        elif form == "move out whole":
            self.edit("move", [whole], type="move", items=[self.items[row] for row in whole])
        elif form == "undo" and self.earlier:
            # The library has no undo. It must equal a copy that was made before the edit.
            event_id, self.library, self.ids = self.earlier.pop()
            assert self.send({"type": "undo", "event": event_id}).status == "applied"
        self.compare()

    def edit(self, method, arguments, options=None, **event):
        before = deepcopy(self.library), dict(self.ids)
        options = options or ({"force": True} if event.get("force") else {})
        edit = getattr(self.library, method)(*arguments, **options)
        changes, result = len(self.worker.changes), self.send(event)
        assert edit.moved == sum(len(change["added"]) for change in self.worker.changes[changes:])
        assert result.status in ("applied", "noop")
        if result.status == "applied" or edit.decision:
            self.earlier.append((result.id, *before))
        self.decided[edit.decision] = result.id
        assert [*map(self.decided.get, edit.kept)] == result.kept
        assert [*map(self.decided.get, edit.overruled)] == result.overruled
        stored = {frozenset(c.items): c.id for c in self.worker.clusters().values()}
        for name, rows in edit.after.items():
            theirs = stored[frozenset(self.items[row] for row in rows)]
            assert name in edit.before or theirs not in before[1].values()  # New for both.
            assert self.ids.setdefault(name, theirs) == theirs

    def send(self, event):
        self.events.append(event := {"id": f"e{len(self.events)}"} | event)
        return self.worker(**event)

    def compare(self):
        library = self.library
        assert {name: (c.items, c.pure) for name, c in self.worker.clusters().items()} == {
            self.ids[name]: (
                [self.items[row] for row in library.members(name)],
                library.is_pure(name),
            )
            for name in library.clusters()
        }


def subset(dataset, rows, clusters):
    return replace(
        dataset,
        ids=[dataset.ids[row] for row in rows],
        clusters=clusters,
        truth=[dataset.truth[row] for row in rows],
        similarity=dataset.similarity.take(np.array(rows)),
    )


def adds_and_removes(dataset):
    """A smaller data set, the events that follow its load, and the data set that they lead to.

    The library can neither update nor remove, so it is given the outcome.
    """

    def features(row, others):
        data = dataset.similarity.data
        values = (data[[row]].toarray() if sparse.issparse(data) else data[[row]])[0].tolist()
        if dataset.measure == "precomputed":
            return {"pairs": {f"i{other}": values[other] for other in others if values[other]}}
        return {"vector": values}

    rows, events = list(range(84)), []
    first = subset(dataset, rows, dataset.clusters[:84])
    for row in (3, 40):
        rows.remove(row)
        events.append({"type": "remove", "item": f"i{row}"})
    for row in (*range(84, 90), 17):  # The last is known already, and moves to a new row.
        rows = [other for other in rows if other != row]
        add = {"type": "add", "item": f"i{row}", "cluster": dataset.clusters[row]}
        events.append(add | features(row, rows))
        rows.append(row)
    last = subset(dataset, rows, [dataset.clusters[row] for row in rows])
    added = {f"i{row}" for row in range(84, 90)}  # Nobody has audited these.
    truth = [
        None if item in added else true for item, true in zip(last.ids, last.truth, strict=True)
    ]
    return first, events, replace(last, truth=truth)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("features", "tree"),
    [
        ("dense", "global"),
        ("dense", "local"),
        ("sparse", "robust"),
        ("pairs", "global"),
        ("pairs", "local"),
        ("bare tree", None),
    ],
)
def test_the_worker_and_the_library_give_the_same_clusters(direct, model, features, tree):
    loaded = dataset = variants()[features]
    if (features, model) == ("bare tree", "threshold"):
        with pytest.raises(UserError, match="bare tree"):
            direct(dataset, model=model)(type="split", cluster="c0")
        return
    arrivals = []
    if features != "bare tree":
        loaded, arrivals, dataset = adds_and_removes(dataset)

    def start():
        worker = direct(loaded, model=model, tree=tree)
        assert all(result.status == "applied" for result in worker.apply(arrivals))
        if tree in ("global", "robust"):
            rebuild_tree(worker.settings)
        return worker

    library = Clustering(
        dataset.similarity, dataset.clusters, model=model, tree=tree or dataset.linkage
    )
    twins, random = Twins(start(), library, dataset), Random(0)
    for form in [*FORMS, "split", "merge", "split", "undo", "merge"] * 3:
        user = SimulatedUser(twins.library.labels(), dataset.truth, seed=random.randrange(1000))
        twins.draw(form, random, user.request())
    kinds = {event["type"] for event in arrivals + twins.events}
    unsent = {"sync", "add", "remove"} if features == "bare tree" else {"sync"}
    assert kinds == set(EVENT_TYPES) - unsent
    assert (
        read_head(twins.worker.redis).errors
        == errors(twins.library.labels(), dataset.truth)._asdict()
    )
    in_one_batch = start()
    in_one_batch.apply(twins.events)
    assert in_one_batch.members() == twins.worker.members()


@pytest.mark.parametrize("features", ["dense", "sparse", "pairs"])
def test_the_worker_and_the_library_place_alike(direct, features):
    whole, order = variants()[features], Random(0).sample(range(90), 90)
    stored, new = sorted(order[:60]), order[60:]
    first = subset(whole, stored, [whole.truth[row] for row in stored])
    worker = direct(first, tree="local")
    library = Clustering(first.similarity, first.clusters, whole.measure, tree="local")
    data, rows = sparse.csr_array(whole.similarity.data).toarray(), list(stored)
    for row in new:
        values = data[row, rows] if features == "pairs" else data[row]
        scores = dict(zip((f"i{other}" for other in rows), values.tolist(), strict=False))
        given = {"pairs": scores} if features == "pairs" else {"vector": values.tolist()}
        (placement,) = library.add(values, place=True).placements
        result = worker(type="add", item=f"i{row}", place=True, **given)
        assert result.score == pytest.approx(placement.score)
        rows.append(row)
    homes = worker.homes()
    assert errors([homes[f"i{row}"] for row in rows], library.labels()) == (0, 0, 0)


def test_moving_a_whole_cluster_to_no_target_moves_nothing(direct):
    dataset = toy()
    library = Clustering(dataset.similarity, dataset.clusters)
    edit = library.move(range(6))
    assert (edit.moved, edit.after, library.cluster_of(0)) == (0, {}, "c0")
    result = direct(dataset)(type="move", items=dataset.ids[:6])
    assert (result.status, result.reason) == ("noop", "already_there")


@pytest.mark.parametrize(
    ("measure", "precision", "number", "is_taken"),
    [
        ("cosine", np.float32, 9e17, True),
        ("cosine", np.float32, 2e18, False),
        ("cosine", np.float64, -2e18, False),
        ("dot", np.float64, 9e17, True),
        ("dot", np.float64, 2e18, False),
        ("dot", np.float32, 5e17, True),
        ("dot", np.float32, 9e17, False),  # 384 such products would overflow.
    ],
)
def test_the_library_a_file_and_an_add_share_one_limit_on_numbers(
    direct, tmp_path, measure, precision, number, is_taken
):
    vectors = np.eye(4, 384, dtype=precision)
    (tmp_path / "items.csv").write_text("id,cluster\na,x\nb,x\nc,y\nd,y\n")

    def read():
        np.save(tmp_path / "vectors.npy", vectors)
        source = {"vectors": str(tmp_path / "vectors.npy"), "similarity": measure}
        return read_dataset(Source(tmp_path / "items.csv", **source))

    worker = direct(read())
    vectors[3, 0] = number
    result = worker(type="add", item="e", vector=vectors[3].tolist())
    rebuild_tree(worker.settings)
    if is_taken:
        assert result.status == "applied"
        assert len(read().ids) == len(Clustering(vectors, "xxyy", measure).labels()) == 4
    else:
        assert result.reason == "wrong_features"
        assert "beyond the limit" in result.message
        with pytest.raises(UserError, match=r"row 3.* beyond the limit"):
            read()
        with pytest.raises(ValueError, match=r"row 3 .* beyond the limit"):
            Clustering(vectors, "xxyy", measure)
