"""Plane outlines. A format gives `Outline`s, and `joined` makes one shape of them."""
