"""Average-linkage trees: building them, looking things up in them, and cutting them.

- `builders` turns similarities into a SciPy linkage matrix.
- `tree` indexes a linkage matrix, so that an edit can find common ancestors in constant time.
- `cluster_heights` measures at what height of the tree a collection's clusters usually end.
- `graft` attaches items that are newer than the tree, for the length of one edit.
- `cut` makes a flat clustering from a tree.
"""
