"""Everything that knows how a collection lies in Redis."""
