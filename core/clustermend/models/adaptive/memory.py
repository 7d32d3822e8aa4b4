"""What the adaptive model remembers of an item: the columns of `Group.memory`.

    TRUST        how far merges have vouched that it belongs with most of its cluster
    JOINS        how many merges it has entered on the smaller side
    MERGE_STAMP  the stamp of the last of those; negated if it was only coming back from a split

These columns and their values are part of the worker's stored format.
"""

TRUST, JOINS, MERGE_STAMP = range(3)
FULL_TRUST = 1 << 24
"""The trust of an item that a merge has certainly vouched for. Less is a fraction of this."""
CUT_OFF = -1
"""As a MERGE_STAMP: a split has cut the item off, with others, and no merge has followed."""
