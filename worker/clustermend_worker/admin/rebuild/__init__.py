"""Replacing the global tree, the features or their weights while workers run."""
