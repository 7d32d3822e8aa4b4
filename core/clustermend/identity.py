"""Which part of an edit inherits which cluster's id."""

from collections.abc import Mapping


def inherit(shared: Mapping[tuple[int, int], int]) -> dict[int, int]:
    """Map parts to the old clusters whose ids they keep.

    `shared[old, part]` counts the items that an old cluster and a new part have in common, and
    is absent for none. The largest overlap is served first; ties go to the earlier cluster and
    then to the earlier part. So an id passes only to a part that holds some of its items.
    """
    heirs: dict[int, int] = {}
    served = set()
    for _, (old, part) in sorted([(-count, pair) for pair, count in shared.items()]):
        if part not in heirs and old not in served:
            heirs[part] = old
            served.add(old)
    return heirs
