"""Whether this code runs in IPython, or in a notebook."""

import sys
from typing import Any


def ipython() -> Any:
    """The IPython shell that runs this code, or None."""
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def in_notebook() -> bool:
    return hasattr(ipython(), "kernel")
