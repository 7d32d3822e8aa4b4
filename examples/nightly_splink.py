"""Cluster records with Splink, into a file for `clustermend load` or `sync`.

    python examples/nightly_splink.py records.csv tonight.csv

The records have the columns id, name, address, zip and phone. Put your own model in `linker_for`.
"""

import sys

from splink import DuckDBAPI, Linker, SettingsCreator, block_on
from splink import comparison_library as compare

COLUMNS = "id, name, address, zip, phone"


def read(database, path):
    """Splink wants text in one case, and null for what is missing."""
    rows = database.duckdb_con.read_csv(str(path), all_varchar=True)
    tidy = "id, nullif(lower(trim(columns('name|address|zip|phone'))), '')"
    return database.register(rows.select(tidy).to_arrow_table())


def linker_for(records):
    """A model that is trained without labels."""
    same_street = "substr(address, 1, 8)"
    settings = SettingsCreator(
        link_type="dedupe_only",
        unique_id_column_name="id",
        comparisons=[
            compare.JaroWinklerAtThresholds("name", [0.92, 0.8, 0.7]),
            compare.JaroWinklerAtThresholds("address", [0.95, 0.88, 0.8]),
            compare.ExactMatch("zip"),
            compare.ExactMatch("phone"),
        ],
        blocking_rules_to_generate_predictions=[*map(block_on, ["phone", "name", same_street])],
    )
    linker = Linker(records, settings, log_level="ERROR")
    linker.training.estimate_probability_two_random_records_match([block_on("address")], 0.7)
    linker.training.estimate_u_using_random_sampling(seed=0)
    for rule in ("phone", same_street):
        linker.training.estimate_parameters_using_expectation_maximisation(block_on(rule))
    return linker


def main(source, target):
    linker = linker_for(read(database := DuckDBAPI(), source))
    pairs = linker.inference.predict(threshold_match_probability=0.5)
    clusters = linker.clustering.cluster_pairwise_predictions_at_threshold(pairs, 0.9)
    labels = clusters.as_duckdbpyrelation().select("id, cluster_id as cluster")
    records = database.duckdb_con.read_csv(str(source), all_varchar=True).select(COLUMNS)
    records.join(labels, "id").write_csv(str(target))


if __name__ == "__main__":
    main(*sys.argv[1:])
