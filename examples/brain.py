"""A brain tumour that spreads faster along white matter, and flattens against the skull.

The script first writes a phantom of its own, in millimetres. To start from a patient, give three
registered images in its place. The values are fitted to nothing. This also runs under mpiexec.
"""

# test: slow

from pathlib import Path

from mpi4py import MPI

import nibabel
import numpy as np

import tumour_dolfinx as td

PHANTOM, FOLDER = Path("results/phantom"), Path("results/brain")
VOXEL = 1.5  # mm


def write_phantom():
    affine = np.diag([VOXEL, VOXEL, VOXEL, 1])
    affine[:3, 3] = first = np.array([-72, -84, -63])
    x, y, z = VOXEL * np.indices((97, 113, 85)) + first[:, None, None, None]
    # A tract curves up from the middle of the brain to the skull.
    from_tract = np.hypot(y / 2, np.hypot(x + 25, z - 82) - 68)
    to_skull = 1 - (x / 65) ** 2 - (y / 78) ** 2 - (z / 55) ** 2
    images = {
        "brain": to_skull > 0,
        "tumour": (x - 25) ** 2 + y**2 + (z - 36) ** 2 < 9**2,
        "white_matter": np.clip(1 + 10 * to_skull, 0, 1) / (1 + np.exp((from_tract - 8) / 1.5)),
    }
    PHANTOM.mkdir(parents=True, exist_ok=True)
    for name, values in images.items():
        image = nibabel.Nifti1Image(values.astype(np.float32), affine)
        image.header.set_xyzt_units("mm")
        image.to_filename(PHANTOM / f"{name}.nii.gz")


if MPI.COMM_WORLD.rank == 0:
    write_phantom()
MPI.COMM_WORLD.barrier()

model = td.Model(
    alpha=0.01,  # per mm: the brain resists far more than the tumour's own tissue
    beta=0.8,  # mm² a day
    Q=0,
    growth=0.02,  # a day
    drag="1 + 4*(1 - white)",  # grey matter resists five times as much as white
    wall={"file": PHANTOM / "brain.nii.gz"},
    maps={"white": td.Map(PHANTOM / "white_matter.nii.gz", outside=0)},
    units={"length": "mm", "time": "day"},
)
shape, numerics = td.read_shape(PHANTOM / "tumour.nii.gz"), td.Numerics(tolerance=1e-3)
result = td.simulate(model, shape, numerics, end=105, save_every=7, output=FOLDER, overwrite=True)
picture = result.plot(
    times=[0, 35, 70, 105], field="velocity", view="cut", background="white", mesh=False
)
outlines = result.plot_outlines(times=range(0, 106, 21), background="white")

if MPI.COMM_WORLD.rank == 0:
    millilitres, contact = result.history["volume"] / 1000, result.history["contact_area"] / 100
    print(f"The tumour grew from {millilitres[0]:.1f} to {millilitres[-1]:.1f} ml.")
    print(f"It touches {contact[-1]:.1f} cm² of the skull. See {picture.path} and {outlines.path}.")
