"""Whether this code runs in a notebook."""

from .errors.display import ipython


def in_notebook() -> bool:
    return hasattr(ipython(), "kernel")
