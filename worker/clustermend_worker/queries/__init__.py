"""Questions about a stored collection. Nothing here writes, and workers may run meanwhile."""
