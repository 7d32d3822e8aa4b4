"""The ids of new clusters, such as `k17` and `k17-2`.

An id is a prefix and the number of the edit that created the cluster, so no two edits make the same
one. The prefix is `k`, unless loaded ids already look like that. Then it is `kk`, and so on.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import count

_GENERATED = re.compile(r"(k+)[0-9]+(-[0-9]+)?")


def free_prefix(loaded_ids: Iterable[str]) -> str:
    """Return a prefix under which no new id can equal a loaded one."""
    taken = {match[1] for name in loaded_ids if (match := _GENERATED.fullmatch(name))}
    return next(prefix for n in range(1, len(taken) + 2) if (prefix := "k" * n) not in taken)


def is_reserved(prefix: str, name: str) -> bool:
    """Return whether an edit could give out this id."""
    return bool((match := _GENERATED.fullmatch(name)) and match[1] == prefix)


def new_id(prefix: str, edit: int, nth: int = 1) -> str:
    """Return the id of the nth cluster that an edit creates. A load counts as edit 0."""
    return f"{prefix}{edit}" if nth == 1 else f"{prefix}{edit}-{nth}"


def new_ids(prefix: str, edit: int) -> Iterator[str]:
    """Yield the ids that an edit may give out, in order."""
    return (new_id(prefix, edit, nth) for nth in count(1))
