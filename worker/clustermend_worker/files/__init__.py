"""Users' files: data sets, events and settings coming in, and the clustering going out."""
