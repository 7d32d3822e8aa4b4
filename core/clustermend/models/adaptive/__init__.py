"""The adaptive model, which remembers feedback. docs/adaptive.md says how it works.

    a split:  units ─▶ pieces ─▶ features, tree_features ─▶ scorer ─▶ cuts
    a merge:  merging, with outliers

`model` ties these together, has `obeying` correct their guesses, and keeps `memory` up to date.
"""

from clustermend.models.adaptive.model import AdaptiveModel

__all__ = ["AdaptiveModel"]
