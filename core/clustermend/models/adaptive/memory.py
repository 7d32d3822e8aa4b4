"""The adaptive model's state for each item: the columns of `Group.memory`.

    TRUST        How strongly merges have confirmed ("vouched") that the item belongs with most of
                 its cluster. A split cuts off trusted items last.
    JOINS        The number of merges in which the item was on the smaller side.
    MERGE_STAMP  The stamp of the latest of those merges, which lets a split find the items that
                 came in together. It is negated if the item was only returning after a split.

These columns and their values are part of the worker's stored format.
"""

TRUST, JOINS, MERGE_STAMP = range(3)
FULL_TRUST = 1 << 24
"""The trust of an item that a merge certainly vouched for. Partial trust is a fraction of this."""
CUT_OFF = -1
"""The MERGE_STAMP of an item that a split has cut off along with others, until its next merge."""
