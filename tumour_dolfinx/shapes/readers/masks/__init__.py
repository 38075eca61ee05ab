"""Masks. A format gives an `Image`, and `tumour_in` picks the tumour out of it."""
