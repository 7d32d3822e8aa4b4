"""Step 4: write the batch to Redis as one transaction."""
