"""The meshers, and the sizes that they are asked for. Nothing here uses MPI."""
