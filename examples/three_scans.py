"""Three scans of a made-up tumour, on days 0, 40 and 80, to try a fit and a forecast on.

The tumour grows by the model, with Q = 0.08 mm a day and beta = 2 mm² a day. Each scan has slices
of 3 mm, and an outline that errs by about half a millimetre. This also runs under mpiexec.
"""

# test: slow

from pathlib import Path

from mpi4py import MPI

import nibabel
import numpy as np
from scipy import ndimage

import tumour_dolfinx as td

FOLDER, DAYS = Path("results/scans"), (0, 40, 80)
VOXEL, COUNTS = np.array([0.8, 0.8, 3.0]), (90, 90, 24)


def save(mask, path):
    affine = np.diag([*VOXEL, 1])
    affine[:3, 3] = -VOXEL * COUNTS / 2
    image = nibabel.Nifti1Image(mask.astype(np.uint8), affine)
    image.header.set_xyzt_units("mm")
    image.to_filename(path)


def outlined(mask, random):
    """As someone might draw it, with each voxel moved a little."""
    noise = [ndimage.gaussian_filter(random.normal(size=COUNTS), 2 / VOXEL) for _ in VOXEL]
    shifts = [0.5 / side * one / one.std() for side, one in zip(VOXEL, noise, strict=True)]
    return ndimage.map_coordinates(mask, np.indices(COUNTS) + shifts, order=0)


model = td.Model(alpha=1, beta=2, Q=0.08, growth=0)
shape = td.PerturbedBall(14, [(2, 4.0), (3, 2.5, 2), (4, 2.0, -3)])
truth = td.simulate(model, shape, td.Numerics(tolerance=1e-3), end=80, save_every=40)

if MPI.COMM_WORLD.rank == 0:
    FOLDER.mkdir(parents=True, exist_ok=True)
    save(np.zeros(COUNTS), grid := FOLDER / "grid.nii.gz")
    for day in DAYS:
        path = truth.export(FOLDER / f"day{day}.nii.gz", day, like=grid, overwrite=True)
        save(outlined(nibabel.load(path).get_fdata(), np.random.default_rng(day)), path)
    print(f"The scans are in {FOLDER}.")
