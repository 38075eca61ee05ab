"""The error of a mesh, and the change to a new one."""
