"""The models that decide which items a split or a merge moves."""
