"""Reading and writing users' files: data sets, events and settings in, and exported tables out."""
