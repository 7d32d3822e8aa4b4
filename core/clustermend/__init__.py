"""Local edits that repair a clustering from split and merge requests.

The names in `__all__` are the public interface; the modules behind them may change.
"""

from clustermend.builders import linkage
from clustermend.clustering import Clustering, Edit
from clustermend.measures import Errors, errors

__all__ = ["Clustering", "Edit", "Errors", "errors", "linkage"]
