"""Simulated users who correct a clustering, as in the paper's experiments.

`perturb` makes a starting clustering from the true one. A `SimulatedUser` or a `PairUser` knows the
truth and asks for splits and merges. `run` passes those requests to a clustering until it is right.

An item is *audited* if it has a true label. Items whose true label is None are ignored.
"""

from clustermend.simulation.pair_user import PairRequest, PairUser
from clustermend.simulation.preparation import perturb, prune
from clustermend.simulation.runs import DEFAULT_CAP, Run, in_memory, run
from clustermend.simulation.user import Request, SimulatedUser

__all__ = [
    "DEFAULT_CAP",
    "PairRequest",
    "PairUser",
    "Request",
    "Run",
    "SimulatedUser",
    "in_memory",
    "perturb",
    "prune",
    "run",
]
