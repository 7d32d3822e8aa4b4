"""Step 1: read what a batch needs from Redis."""
