"""Placing new records: how rightly on real ones, beside Splink, and at what cost among many."""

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
        beside_splink(redis, seeds)
    placement_cost.main(quick)


def held_out(redis, name, seed):
    """F1 of the upstream, of placing among its clusters, and of placing among the true ones."""
    rows, columns = shuffled_rows(name, seed), RECORD_SETS[name]
    count, truth = len(rows) * 4 // 5, [row["truth"] for row in rows]
    scores = [pairwise_f1([row["cluster"] for row in rows], truth)]
    for start in ("cluster", "truth"):
        homes = placed(redis, rows[:count], rows[count:], columns, start)
        scores.append(pairwise_f1([homes[row["id"]] for row in rows], truth))
    return scores


def placed(redis, stored, new, columns, start):
    """Each item's cluster, when the `new` rows are placed among the clusters in column `start`."""
    worker = worker_on(redis, dataset_of(stored, columns, cluster=start), tree="local")
    fields = ({name: row[name] for name in columns.split(",")} for row in new)
    worker.apply(
        {"type": "add", "item": row["id"], "fields": record, "place": True}
        for row, record in zip(new, fields, strict=True)
    )
    return worker.homes()


def first_clustering(name):
    dataset = dataset_of(shuffled_rows(name, 0), RECORD_SETS[name], truth="truth")
    linkage = build(dataset.similarity)
    return pairwise_f1(cut_tree(linkage, choose_threshold(linkage)).tolist(), dataset.truth)


def beside_splink(redis, seeds):
    """An answer is right if it is the listing's true site, or "nowhere" for a site that is new."""
    shares = []
    for rows in (shuffled_rows("listings", seed) for seed in seeds):
        stored, new = rows[1000:], rows[:1000]
        sites = {row["truth"] for row in stored}
        right = [row["truth"] if row["truth"] in sites else None for row in new]
        homes = placed(redis, stored, new, LISTING_COLUMNS, "truth")
        ours = [homes[row["id"]] if homes[row["id"]] in sites else None for row in new]
        best = splinks_matches(stored, new)

        def at(threshold, best=best, right=right):
            return scored([site if chance >= threshold else None for chance, site in best], right)

        tuned = max(map(at, {chance for chance, _ in best}))
        shares.append([scored(ours, right), at(0.5), tuned])
    print("\nOf 1,000 listings, right: all; those with a stored match; those that belong nowhere")
    titles = "clustermend", "Splink, at a probability of 0.5", "Splink, at its best for the truth"
    for title, three in zip(titles, np.mean(shares, 0), strict=True):
        print(f"{title:44}", *(f"{share:8.1%}" for share in three))


def scored(answers, right):
    is_right, is_new = np.equal(answers, right), np.equal(right, None)
    return is_right.mean(), is_right[~is_new].mean(), is_right[is_new].mean()


def splinks_matches(stored, new):
    """For each new row, the probability and the site of its best stored match."""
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
