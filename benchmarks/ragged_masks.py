"""Seeded masks like a tumour's in an MRI scan: lobes, a ragged edge, and thick slices."""

from pathlib import Path

import nrrd
import numpy as np
from scipy import ndimage

SPACING = np.array([0.8, 0.8, 5.0])  # mm
_EXTENT, _RADIUS = 80, 15  # mm
_ROUGHNESS = {4.0: 4.0, 1.5: 1.0}  # by the length of a bump, how far it moves the edge


def write_ragged_mask(path: Path, seed: int) -> None:
    counts = (_EXTENT / SPACING).astype(int)
    random, axes = np.random.default_rng(seed), np.indices(counts).T - counts / 2
    depth = _RADIUS - np.linalg.norm(axes * SPACING, axis=-1).T
    for size, height in _ROUGHNESS.items():
        noise = ndimage.gaussian_filter(random.normal(size=counts), size / SPACING, mode="wrap")
        depth += height * noise / noise.std()
    parts = ndimage.label(depth > 0)[0]
    mask = ndimage.binary_fill_holes(parts == 1 + np.bincount(parts.ravel())[1:].argmax())
    header = {"space": "left-posterior-superior", "space directions": np.diag(SPACING)}
    nrrd.write(str(path), mask.astype(np.uint8), header)
