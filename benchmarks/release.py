"""The last release, unpacked beside the present code, so that the two can be timed in turns."""

import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[1]
RELEASE = "7abd416"


@contextmanager
def released():
    """A folder with its source."""
    with tempfile.TemporaryDirectory() as folder:
        tree = subprocess.check_output(["git", "archive", RELEASE], cwd=REPOSITORY)
        subprocess.run(["tar", "x", "-C", folder], input=tree, check=True)
        yield folder


def package_in(source: str):
    sys.path.insert(0, source)
    import tumour_dolfinx

    assert Path(tumour_dolfinx.__file__).is_relative_to(source)
    return tumour_dolfinx
