"""Where to cut a cluster."""

import numpy as np

from clustermend.adaptive.memory import SURE, TRUST
from clustermend.arrays import Ints, Pair
from clustermend.builders import average_linkage
from clustermend.evidence import Evidence
from clustermend.groups import Group
from clustermend.similarity import Scores
from clustermend.tree import Tree


def divide(cluster: Group, evidence: Evidence, tied: Ints | None, apart: Pair | None) -> Ints:
    """Each member's part. Members that are tied stay together."""
    if evidence.similarity is None or len(cluster) > 1000:
        tree, at = evidence.arrange(cluster.rows)
    else:
        scores = evidence.among(cluster.rows).matrix()
        np.fill_diagonal(scores, scores[0, 1])
        trust = cluster.recall()[:, TRUST] / SURE
        scores += (trust[:, None] + trust) * (np.ptp(scores) or 1)
        tree = Tree.from_linkage(average_linkage(Scores(scores)))
        at = tree.position
    at = at if tied is None else at[tied]
    ends = at if apart is None else at[list(apart)]
    return (at <= tree.ancestor(int(ends.min()), int(ends.max()))).astype(int)
