"""Step 3: apply a plan to the batch, in memory."""
