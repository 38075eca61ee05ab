"""What a run measures of its solution, and what it can tell of its own error."""
