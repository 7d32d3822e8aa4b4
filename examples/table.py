"""A SQL table of each cluster's items, which the changes topic keeps correct.

    python examples/table.py members.db

A move is two changes, one for each cluster, and they may arrive in either order. The table is
therefore keyed by cluster and item together, so that a change touches only its own cluster's rows.
"""

import sqlite3
import sys
from collections.abc import Iterable

from clustermend_worker.client import Change, Client, ClusterInfo

SCHEMA = """
    CREATE TABLE IF NOT EXISTS members (cluster TEXT, item TEXT, PRIMARY KEY (cluster, item));
    CREATE TABLE IF NOT EXISTS applied (cluster TEXT PRIMARY KEY, version INTEGER, part INTEGER);
"""
# A snapshot includes every part of the change that made a cluster's version.
ALL_PARTS = sys.maxsize


def load_snapshot(database: sqlite3.Connection, clusters: Iterable[ClusterInfo]) -> None:
    """Replace the table's contents with the given clusters."""
    database.executescript(SCHEMA)
    with database:
        database.execute("DELETE FROM members")
        database.execute("DELETE FROM applied")
        for cluster in clusters:
            rows = [(cluster.id, item) for item in cluster.items]
            database.executemany("INSERT INTO members VALUES (?, ?)", rows)
            database.execute(
                "INSERT INTO applied VALUES (?, ?, ?)", (cluster.id, cluster.version, ALL_PARTS)
            )


def apply(database: sqlite3.Connection, change: Change) -> None:
    """Apply a change in one transaction, unless the table already reflects it."""
    query = "SELECT version, part FROM applied WHERE cluster = ?"
    last = database.execute(query, (change.cluster,)).fetchone()
    if last is None and change.change != "created":
        return  # The cluster was retired before the snapshot.
    if last is not None and (change.version, change.part) <= last:
        return  # The change is a repeat, or the snapshot includes it.
    with database:
        added = [(change.cluster, item) for item in change.added]
        removed = [(change.cluster, item) for item in change.removed]
        database.executemany("INSERT INTO members VALUES (?, ?)", added)
        database.executemany("DELETE FROM members WHERE cluster = ? AND item = ?", removed)
        database.execute(
            "REPLACE INTO applied VALUES (?, ?, ?)", (change.cluster, change.version, change.part)
        )


def main(path: str) -> None:
    database = sqlite3.connect(path)
    with Client() as client:
        # Follow before taking the snapshot, so that no change can fall between the two.
        changes = client.changes()
        load_snapshot(database, client.clusters())
        for change in changes:
            apply(database, change)


if __name__ == "__main__":
    main(*sys.argv[1:])
