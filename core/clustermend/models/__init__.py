"""The models, which decide which items a split or a merge moves.

`registry` has the interface that every model implements. `paper` has the procedures of the paper,
and `adaptive` is the default model. A model works on the types in `group`, and reads similarities
and the global tree through `evidence`. docs/reference/models.md describes each model.
"""
