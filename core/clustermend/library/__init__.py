"""`Clustering`, the in-memory interface, and the parts that only it needs."""
