"""The options that a user chooses: the model, η, the kind of tree and the similarity measure.

This module must not import NumPy, so that commands which only read settings start quickly.
"""

from typing import Literal, TypeAlias, get_args

ModelName: TypeAlias = Literal["eta", "correlation", "unrestricted", "threshold", "adaptive"]
TreeKind: TypeAlias = Literal["global", "robust", "local"]
Measure: TypeAlias = Literal["cosine", "dot", "euclidean", "precomputed"]

MODELS_NEEDING_FEATURES = ("threshold",)
"""The models that compare the items themselves, and so cannot work from a tree alone."""

DEFAULT_MODEL: ModelName = "adaptive"
DEFAULT_ETA = 0.7


def check_model(name: str, eta: float) -> None:
    """Raise a ValueError if there is no model of this name, or if it does not accept this η."""
    if name not in get_args(ModelName):
        raise ValueError(f"model must be one of {', '.join(get_args(ModelName))}, not {name!r}")
    if name == "adaptive" and not 0 <= eta <= 1:
        raise ValueError(f"eta is a share of a cluster, from 0 to 1, not {eta}")
    if name in ("eta", "correlation", "threshold") and not 0 < eta <= 1:
        raise ValueError(f"eta is a share of a cluster, above 0 and at most 1, not {eta}")
    if name in ("eta", "correlation") and eta <= 0.5:
        raise ValueError(
            f"the {name} model needs eta above 0.5, not {eta}: otherwise two unrelated nodes can "
            "each hold enough of a cluster. The threshold model takes any eta above 0"
        )
