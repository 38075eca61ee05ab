"""The solution at past times, and the BDF formulas over them."""
