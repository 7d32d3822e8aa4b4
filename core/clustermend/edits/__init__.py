"""What each kind of edit does to clusters with ids. The library and the worker share this."""
