"""The paper's experiments: a simulated user, a starting point, and a check of the data."""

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
