"""One step of a scheme, and the choice of steps."""
