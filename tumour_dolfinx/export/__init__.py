"""A run's shape in the coordinates of its file: written out, or compared with a later scan."""
