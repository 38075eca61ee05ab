"""The case file, which holds the settings and the shape."""
