"""The specks and pinholes that a threshold leaves in the mask of a whole organ.

No smoothing could keep them, and the search for one that does would take minutes.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...arrays import Mask
from ..contents import Voxels
from .wording import counted

_SIDE = 3  # voxels; a speck is smaller than a cube of this side


def without_specks(voxels: Voxels) -> tuple[Voxels, list[str]]:
    """Also notes on what went."""
    inside, specks = _large_parts(np.pad(voxels.inside, 1), 2)
    outside, holes = _large_parts(~inside, 1)
    gone = [
        counted(count, noun) for count, noun in ((specks, "speck"), (holes, "pinhole")) if count
    ]
    notes = [f"{' and '.join(gone)} of under {_SIDE**voxels.dim} voxels left out"] if gone else []
    return replace(voxels, inside=~outside[(slice(1, -1),) * voxels.dim]), notes


def _large_parts(mask: Mask, connectivity: int) -> tuple[Mask, int]:
    """The largest is always among them. Also how many others there are."""
    labels, count = ndimage.label(mask, ndimage.generate_binary_structure(mask.ndim, connectivity))
    sizes = np.bincount(labels[mask], minlength=1)
    kept = sizes >= min(_SIDE**mask.ndim, sizes.max())
    return kept[labels], count - int(kept.sum())
