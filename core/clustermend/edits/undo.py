"""Choosing the cluster to which an undo sends each item.

An item goes back to the cluster that it came from. An item that joined after the edit has nowhere
to go back to, so it follows the part of its cluster that it is most similar to.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from clustermend.decisions import Statement
from clustermend.models.evidence import Evidence
from clustermend.models.group_similarity import most_similar_parts


def undo_destinations(
    clusters: Mapping[str, Mapping[str, int]],
    origin: Mapping[str, str],
    decisions: Sequence[Statement[str]],
    evidence: Evidence,
) -> dict[str, str]:
    """Return the cluster that each member of the given clusters belongs in after an undo.

    Args:
        clusters: for each cluster, its items with their rows, in ascending order of rows.
        origin: for each item that is to go back, the cluster that it came from. Any other item is
            a newcomer.
        decisions: the decisions about the items. They take precedence over similarity.
    """
    cluster_of: dict[str, str] = {}
    choices: dict[str, list[str]] = {}
    for cluster, members in clusters.items():
        parts: dict[str, list[int]] = {}
        for item, row in members.items():
            cluster_of[item] = origin.get(item, cluster)
            if item in origin:
                parts.setdefault(origin[item], []).append(row)
        if parts and (newcomers := [item for item in members if item not in origin]):
            # The order breaks ties: a newcomer keeps its cluster id, or joins the largest part.
            ids = sorted(parts, key=lambda id_: (id_ != cluster, -len(parts[id_]), id_))
            rows = np.array([members[item] for item in newcomers])
            best = most_similar_parts(rows, [np.array(parts[id_]) for id_ in ids], evidence)
            cluster_of |= {item: ids[at] for item, at in zip(newcomers, best, strict=True)}
            choices |= dict.fromkeys(newcomers, ids)
    return _obey_decisions(cluster_of, choices, decisions) if choices and decisions else cluster_of


def _obey_decisions(
    cluster_of: dict[str, str],
    choices: Mapping[str, list[str]],
    decisions: Sequence[Statement[str]],
) -> dict[str, str]:
    """Move the newcomers that a broken decision names, if that leaves fewer decisions broken.

    `choices` has the clusters to which each newcomer may go.
    """

    def count_broken(tried: dict[str, str]) -> int:
        return sum(not statement.holds(tried) for statement in decisions)

    for statement in decisions:
        movable = [item for item in statement.together or statement.members() if item in choices]
        if movable and not statement.holds(cluster_of):
            alternatives = (
                cluster_of | {item: id_ for item in movable if id_ in choices[item]}
                for id_ in choices[movable[0]]
            )
            cluster_of = min([cluster_of, *alternatives], key=count_broken)
    return cluster_of
