"""From a segmentation to a grown tumour, and back onto the scan.

The script first writes a mask of its own, with thick slices as in a clinical scan. To start from
yours, give its name to `read_shape`. This also runs under mpiexec.
"""

from pathlib import Path

from mpi4py import MPI

import nibabel
import numpy as np

import tumour_dolfinx as td

FOLDER = Path("results/from_a_mask")
MASK = Path("results/lesion.nii.gz")
VOXEL = np.array([0.8, 0.8, 2.5])  # mm
LOBES = [((0, 0, 0), 14), ((13, 3, 7), 9), ((-9, 8, -9), 8), ((-3, -11, 8), 7)]  # centre, radius


def write_mask():
    affine = np.diag([*VOXEL, 1])
    affine[:3, 3] = -32
    centres = np.moveaxis(np.indices((80, 80, 26)), 0, -1) * VOXEL - 32
    lobes = [np.linalg.norm(centres - centre, axis=-1) < radius for centre, radius in LOBES]
    MASK.parent.mkdir(exist_ok=True)
    nibabel.Nifti1Image(np.any(lobes, axis=0).astype(np.uint8), affine).to_filename(MASK)


if MPI.COMM_WORLD.rank == 0:
    write_mask()
MPI.COMM_WORLD.barrier()

shape = td.read_shape(MASK, scale=0.05)  # one model length is 20 mm
model = td.Model(alpha=1, beta=0.1, Q=1)
# The tolerance is far below what the voxels leave uncertain, and the lobes may merge.
numerics = td.Numerics(tolerance=1e-3, topology="continue")
result = td.simulate(model, shape, numerics, end=1.5, save_every=0.5, output=FOLDER, overwrite=True)
picture = result.plot(field="curvature", view="boundary")
surface = result.export(FOLDER / "grown.stl", overwrite=True)
start = result.overlap(MASK, t=0)

if MPI.COMM_WORLD.rank == 0:
    millilitres = result.history["volume"] / shape.scale**3 / 1000
    print(*result.summary["notes"], sep="\n")
    print(f"The tumour grew from {millilitres[0]:.1f} to {millilitres[-1]:.1f} ml.")
    print(f"At t = 0 it fits its mask with a Dice of {start.dice:.3f}.")
    print(f"See {picture.path}, or open {surface} over {MASK}.")
