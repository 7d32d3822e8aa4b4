"""New cluster ids. They are made from the edit's number, so no two edits make the same one."""

import re
from collections.abc import Iterable, Iterator
from itertools import count

_GENERATED = re.compile(r"(k+)[0-9]+(-[0-9]+)?")


def free_prefix(loaded_ids: Iterable[str]) -> str:
    """A prefix under which no new id can equal a loaded one."""
    taken = {found[1] for name in loaded_ids if (found := _GENERATED.fullmatch(name))}
    return next(prefix for n in range(1, len(taken) + 2) if (prefix := "k" * n) not in taken)


def is_reserved(prefix: str, name: str) -> bool:
    """Whether an edit could give out this id."""
    return bool((found := _GENERATED.fullmatch(name)) and found[1] == prefix)


def new_id(prefix: str, edit: int, nth: int = 1) -> str:
    """The id of the nth cluster that an edit creates. A load counts as edit 0."""
    return f"{prefix}{edit}" if nth == 1 else f"{prefix}{edit}-{nth}"


def new_ids(prefix: str, edit: int) -> Iterator[str]:
    """All the ids that an edit may give out, in order."""
    return (new_id(prefix, edit, nth) for nth in count(1))
