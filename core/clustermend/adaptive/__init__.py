"""The adaptive model, which remembers feedback. docs/adaptive.md says how it works."""

from clustermend.adaptive.model import AdaptiveModel

__all__ = ["AdaptiveModel"]
