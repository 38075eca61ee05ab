"""Drive a simulation to its end: `simulate`, `resume`, progress and signals."""
