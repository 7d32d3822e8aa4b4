"""Merging the latest output of the upstream clusterer into a live collection."""
