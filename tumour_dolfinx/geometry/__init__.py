"""Curved meshes and surfaces as plain arrays, and what can be measured on them. No MPI here."""
