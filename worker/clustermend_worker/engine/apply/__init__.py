"""Carrying out a verdict on the batch's state, in memory.

`verdict.carry_out` gives the event its receipt and its result. If there is a plan,
`edit.apply_plan` makes the edit and its history entry, with a module for each kind of record:

    clusters        the new cluster records, and how each differs from the old one
    decisions       the decisions that are made, overruled, trimmed or brought back
    items           the row and the features of an item that is added, updated or removed
    audited_errors  the error totals of a collection with true labels

`members` updates a cluster's lists for `clusters`. `carry_out` also calls `held_reports`, which
stores a held report, and settles the ones that an edit answers.
"""
