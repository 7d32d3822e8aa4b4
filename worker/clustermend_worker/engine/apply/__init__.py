"""Step 3: carrying out a verdict on the batch's state, in memory.

`verdict.carry_out` gives the event its receipt and its result. If there is a plan,
`edit.apply_plan` makes the edit and its history entry, with a module for each kind of record:

    clusters        the new cluster records, and how each differs from the old one
    decisions       the decisions that are made, overruled, trimmed or brought back
    items           the row and the features of an item that is added, updated or removed
    audited_errors  the error totals of a collection with true labels
    held_reports    storing a held report, and settling the ones that an edit answers
"""
