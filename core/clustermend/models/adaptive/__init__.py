"""The adaptive model, which remembers feedback. docs/reference/models.md explains how it works.

`model` is the entry point. It makes a first guess at each edit, has `constraints` correct the guess
if it breaks a decision, and updates the per-item state that `memory` describes.

A split first tries `multiway_cut`, for clusters that fall into many parts at once. Otherwise:

1. `units` reduces the cluster to a bounded number of units, which are never divided.
2. `pieces` lists the sets of units that might be cut off.
3. `features` and `tree_features` measure each piece.
4. `scorer` turns those features into the odds that the piece is *foreign*, which means that it
   shares no true cluster with the rest.
5. `cuts` chooses the pieces to cut off.

For a merge, `merging` decides which members take part. It uses `comparison` to compare the two
clusters, and `item_merge` if the report names items.

`heights` reads heights from the global tree, and `weights` holds the scorers' fitted weights.
"""

from clustermend.models.adaptive.model import AdaptiveModel

__all__ = ["AdaptiveModel"]
