"""Measure how accurately new records are placed in clusters, on real record sets.

Some records are held out, and then added with `place`. On the listings, the result is compared with
Splink's matches. `placement_cost` then measures the speed in large collections.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import placement_cost
from benchmarks.real_data import LISTING_COLUMNS, RECORD_SETS, shuffled_rows
from benchmarks.records import (
    dataset_of,
    pairwise_f1,
    table_head,
    table_line,
    worker_on,
    write_rows,
)
from clustermend.trees.builders import build
from clustermend.trees.cut import choose_threshold, cut_tree
from tests.servers import RedisServer


def main(quick):
    names, seeds = (["cora"], [0]) if quick else (RECORD_SETS, range(3))
    with RedisServer() as redis:
        scores = [np.mean([held_out(redis, name, seed) for seed in seeds], 0) for name in names]
        print("Pairwise F1, with a fifth held out and then placed", table_head(names), sep="\n")
        titles = (
            "the upstream, run on everything",
            "placed among its clusters (target: -0.01)",
            "placed among true ones (target: 0.94)",
        )
        for title, values in zip(titles, np.transpose(scores), strict=True):
            print(table_line(title, values))
        print(table_line("load --cut auto, on everything", [*map(first_clustering, names)]))
        compare_with_splink(redis, seeds)
    placement_cost.main(quick)


def held_out(redis, name, seed):
    """Return three pairwise F1 scores for a record set.

    They are those of the upstream's clusters, of placing a fifth of the records among the
    upstream's clusters, and of placing that fifth among the true clusters.
    """
    rows, columns = shuffled_rows(name, seed), RECORD_SETS[name]
    count, truth = len(rows) * 4 // 5, [row["truth"] for row in rows]
    scores = [pairwise_f1([row["cluster"] for row in rows], truth)]
    for start in ("cluster", "truth"):
        cluster_of = place_rows(redis, rows[:count], rows[count:], columns, start)
        scores.append(pairwise_f1([cluster_of[row["id"]] for row in rows], truth))
    return scores


def place_rows(redis, stored, new, columns, start):
    """Place the `new` rows among the clusters in column `start`, and return each item's cluster."""
    worker = worker_on(redis, dataset_of(stored, columns, cluster=start), tree="local")
    fields = ({name: row[name] for name in columns.split(",")} for row in new)
    worker.apply(
        {"type": "add", "item": row["id"], "fields": record, "place": True}
        for row, record in zip(new, fields, strict=True)
    )
    return worker.homes()


def first_clustering(name):
    """Return the pairwise F1 of the clusters that `load --cut auto` makes of a record set."""
    dataset = dataset_of(shuffled_rows(name, 0), RECORD_SETS[name], truth="truth")
    linkage = build(dataset.similarity)
    return pairwise_f1(cut_tree(linkage, choose_threshold(linkage)).tolist(), dataset.truth)


def compare_with_splink(redis, seeds):
    """Print how often clustermend and Splink place a listing correctly.

    The correct answer is the listing's true site, or "nowhere" if no stored listing has that site.
    """
    shares = []
    for rows in (shuffled_rows("listings", seed) for seed in seeds):
        stored, new = rows[1000:], rows[:1000]
        sites = {row["truth"] for row in stored}
        right = [row["truth"] if row["truth"] in sites else None for row in new]
        cluster_of = place_rows(redis, stored, new, LISTING_COLUMNS, "truth")
        ours = [cluster_of[row["id"]] if cluster_of[row["id"]] in sites else None for row in new]
        best = splinks_matches(stored, new)

        def accuracy_at(threshold, best=best, right=right):
            return accuracy([site if chance >= threshold else None for chance, site in best], right)

        tuned = max(map(accuracy_at, {chance for chance, _ in best}))
        shares.append([accuracy(ours, right), accuracy_at(0.5), tuned])
    print("\nOf 1,000 listings, right: all; those with a stored match; those that belong nowhere")
    titles = "clustermend", "Splink, at a probability of 0.5", "Splink, at its best for the truth"
    for title, accuracies in zip(titles, np.mean(shares, 0), strict=True):
        print(f"{title:44}", *(f"{share:8.1%}" for share in accuracies))


def accuracy(answers, right):
    """Return the share of right answers among all rows, rows with a stored match, and the rest."""
    is_right, is_new = np.equal(answers, right), np.equal(right, None)
    return is_right.mean(), is_right[~is_new].mean(), is_right[is_new].mean()


def splinks_matches(stored, new):
    """Return, for each new row, the probability and the site of Splink's best stored match."""
    from splink import DuckDBAPI

    from examples.nightly_splink import linker_for, read

    with TemporaryDirectory() as folder:
        database = DuckDBAPI()
        left = read(database, write_rows(Path(folder, "stored.csv"), stored))
        right = read(database, write_rows(Path(folder, "new.csv"), new))
    pairs = linker_for(left).inference.predict_between(left, right).as_record_list()
    sites, best = {row["id"]: row["truth"] for row in stored}, {}
    for pair in sorted(pairs, key=lambda pair: pair["match_weight"]):
        old, item = sorted((pair["id_l"], pair["id_r"]), key=lambda name: name not in sites)
        best[item] = pair["match_probability"], sites[old]
    return [best.get(row["id"], (0, None)) for row in new]
