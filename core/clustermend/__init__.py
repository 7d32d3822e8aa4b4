"""Local edits that repair a clustering from split and merge requests.

The names in `__all__` are the public interface; the modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Clustering", "Edit", "Errors", "Learnt", "Suggestion", "errors", "linkage"]

if TYPE_CHECKING:
    from clustermend.learning.weights import Learnt
    from clustermend.library.clustering import Clustering
    from clustermend.library.results import Edit, Suggestion
    from clustermend.measures import Errors, errors
    from clustermend.trees.builders import linkage
else:
    _MODULES = {
        "Clustering": "library.clustering",
        "Edit": "library.results",
        "Errors": "measures",
        "Learnt": "learning.weights",
        "Suggestion": "library.results",
        "errors": "measures",
        "linkage": "trees.builders",
    }

    def __getattr__(name: str) -> object:
        """Import a public name on first use, so that `options` can be imported without SciPy."""
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
