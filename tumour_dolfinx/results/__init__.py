"""The results folder, and how each of its files is stored."""
