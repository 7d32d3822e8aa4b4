"""Where an undo puts each item: back where it came from, or if it is new, with its like."""

from collections.abc import Mapping, Sequence

import numpy as np

from clustermend.decisions import Statement
from clustermend.models.evidence import Evidence
from clustermend.models.group_similarity import most_alike


def send_back(
    clusters: Mapping[str, Mapping[str, int]],
    origin: Mapping[str, str],
    decisions: Sequence[Statement[str]],
    evidence: Evidence,
) -> dict[str, str]:
    """The cluster for each member of these clusters.

    Args:
        clusters: the items of each, with their rows, ascending.
        origin: where the items came from that are to go back. The others are newcomers.
        decisions: these come before likeness.
    """
    homes: dict[str, str] = {}
    choices: dict[str, list[str]] = {}
    for cluster, members in clusters.items():
        parts: dict[str, list[int]] = {}
        for item, row in members.items():
            homes[item] = origin.get(item, cluster)
            if item in origin:
                parts.setdefault(origin[item], []).append(row)
        if parts and (newcomers := [item for item in members if item not in origin]):
            # In a tie they stay under their id, or else with the largest part.
            names = sorted(parts, key=lambda name: (name != cluster, -len(parts[name]), name))
            rows = np.array([members[item] for item in newcomers])
            best = most_alike(rows, [np.array(parts[name]) for name in names], evidence)
            homes |= {item: names[at] for item, at in zip(newcomers, best, strict=True)}
            choices |= dict.fromkeys(newcomers, names)
    return _obeying(homes, choices, decisions) if choices and decisions else homes


def _obeying(
    homes: dict[str, str], choices: Mapping[str, list[str]], decisions: Sequence[Statement[str]]
) -> dict[str, str]:
    """Move the newcomers that a broken decision names to another part, if fewer are then broken."""

    def broken(tried: dict[str, str]) -> int:
        return sum(not said.holds(tried) for said in decisions)

    for said in decisions:
        free = [item for item in said.together or said.members() if item in choices]
        if free and not said.holds(homes):
            ways = (
                homes | {item: name for item in free if name in choices[item]}
                for name in choices[free[0]]
            )
            homes = min([homes, *ways], key=broken)
    return homes
