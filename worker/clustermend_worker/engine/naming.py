"""Cluster ids: which parts keep old ones, and where new ones come from."""

import re
from collections.abc import Iterable, Sequence

from clustermend.groups import Group
from clustermend.identity import inherit

_GENERATED = re.compile(r"(k+)[0-9]+(-[0-9]+)?")


def free_prefix(loaded_ids: Iterable[str]) -> str:
    """A prefix under which no new id can equal a loaded one."""
    taken = {found[1] for name in loaded_ids if (found := _GENERATED.fullmatch(name))}
    return next(prefix for n in range(1, len(taken) + 2) if (prefix := "k" * n) not in taken)


def new_id(prefix: str, edit: int, nth: int = 1) -> str:
    """The id of the nth cluster that an edit creates. A load counts as edit 0."""
    return f"{prefix}{edit}" if nth == 1 else f"{prefix}{edit}-{nth}"


def name_parts(
    old: Sequence[tuple[str, Group]], parts: list[Group], prefix: str, edit: int
) -> dict[str, Group]:
    """Give each part the id that it inherits, or a new one, by the library's rule."""
    parts = sorted(parts, key=lambda part: part.rows.item(0))
    shared = {}
    for was, (_, group) in enumerate(old):
        members = set(group.rows.tolist()) if len(old) > 1 and len(parts) > 1 else None
        for now, part in enumerate(parts):
            if members is None:  # One side is a single group, which holds all of the other.
                shared[was, now] = min(len(group.rows), len(part.rows))
            elif overlap := len(members.intersection(part.rows.tolist())):
                shared[was, now] = overlap
    heirs = inherit(shared)
    named, created = {}, 0
    for now, part in enumerate(parts):
        if now in heirs:
            named[old[heirs[now]][0]] = part
        else:
            created += 1
            named[new_id(prefix, edit, created)] = part
    return named
