"""The review queue of a stored collection.

Workers hold reports, and do nothing else for it. Whoever reads it brings it up to date first, from
the history, and stores what that took for the next reader.
"""
