"""How a subject's traits may change without breaking a program written against a release.

| trait | may |
|---|---|
| takes, offers, always has | gain entries |
| requires, gives | lose entries |
| only | gain entries, or go: it lists the values that are allowed |
| positions | grow at the end |
| a bound, a pattern | loosen, or go; a new one is a break |
| any other | stay as it is |

New subjects always pass.
"""

LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")
_DEMANDS = ("requires", "only", "pattern", *LOWER_BOUNDS, *UPPER_BOUNDS)


def breaks(released, today):
    """A line for each way in which today's surface fails a program that the release served."""
    found = []
    for subject, old in released.items():
        if (new := today.get(subject)) is None:
            found.append(f"{subject} is gone")
            continue
        for trait in dict.fromkeys([*old, *_DEMANDS]):
            if not _kept(trait, was := old.get(trait), now := new.get(trait)):
                found.append(f"{subject}: `{trait}` was {was}, and is {now}")
    return found


def _kept(trait, was, now):
    if trait in ("takes", "offers", "always has"):
        return set(was) <= set(now or ())
    if trait in ("requires", "gives"):
        return set(now or ()) <= set(was or ())
    if trait == "positions":
        return (now or [])[: len(was)] == was
    if trait in _DEMANDS and (now is None or was is None):
        return now is None
    if trait == "only":
        return set(was) <= set(now)
    if trait in LOWER_BOUNDS:
        return now <= was
    if trait in UPPER_BOUNDS:
        return now >= was
    return now == was
