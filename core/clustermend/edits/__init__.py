"""What each kind of edit does to clusters that have ids. The library and the worker share this.

`reports` has splits, merges, moves and keeps, `undo` and `sync` work out where those two edits send
items, and `inherit_ids` decides which new cluster keeps which old id.
"""
