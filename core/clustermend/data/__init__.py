"""Arrays, labels and similarities: the forms in which items reach the rest of the core."""
