"""What operators do to a whole collection: load, rebuild, catch up, check, and get its status."""
