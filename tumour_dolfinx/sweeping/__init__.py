"""`sweep`: a case in every combination of some values."""
