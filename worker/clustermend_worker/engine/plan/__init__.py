"""Step 2: work out what each event would do."""
