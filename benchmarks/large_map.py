"""What a map of 256³ voxels and a whole brain as a wall add to a short run, in time and memory."""

import resource
import tempfile
import time
from pathlib import Path

import numpy as np
from large_mask import in_new_process

COUNT, REACH = 256, 3.0
FORMULA = "0.6 + 0.3*sin(1.5*x)*cos(y) + 0.1*z"
BRAIN = 70, 85, 60  # its radii in voxels, as in a scan at 1 mm


def write(path, values, size):
    import nibabel

    affine = np.diag([size, size, size, 1.0])
    affine[:3, 3] = -size * (COUNT - 1) / 2
    nibabel.Nifti1Image(values, affine).to_filename(path)


def write_files(folder):
    x, y, z = np.ix_(*[np.linspace(-REACH, REACH, COUNT)] * 3)
    values, size = 0.6 + 0.3 * np.sin(1.5 * x) * np.cos(y) + 0.1 * z, 2 * REACH / (COUNT - 1)
    write(folder / "smooth.nii", values, size)
    values += np.random.default_rng(0).normal(0, 0.05, values.shape)
    write(folder / "noisy.nii", values.astype(np.float32), size)
    values[x**2 + y**2 + z**2 > 2.5**2] = np.nan
    write(folder / "masked.nii", values.astype(np.float32), size)

    x, y, z = (axis / size for axis in (x, y, z))
    radius = np.sqrt(sum((a / r) ** 2 for a, r in zip((x, y, z), BRAIN, strict=True)))
    folds = 0.03 * np.sin(x / 4) * np.sin(y / 5) * np.sin(z / 4)
    ventricles = ((abs(x) - 12) / 6) ** 2 + ((y - 45) / 20) ** 2 + (z / 8) ** 2 < 1
    brain = (radius < 1 + folds) & ~ventricles
    write(folder / "brain.nii", brain.astype(np.uint8), 0.05)


def run(keys, output):
    """Seconds, the peak megabytes of this process and of its reader, and the history."""
    import tumour_dolfinx as td
    from tumour_dolfinx.isolation import release

    start = time.perf_counter()
    model, numerics = td.Model(alpha=1, beta=1, Q=1.5, **keys), td.Numerics(tolerance=1e-3)
    result = td.simulate(model, td.Ball(1.0), numerics, end=0.1, output=output, progress=False)
    seconds = time.perf_counter() - start
    release()
    return seconds, *map(peak, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)), result.history


def peak(who):
    return resource.getrusage(who).ru_maxrss / 1024


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        in_new_process(write_files, folder := Path(name))
        cases = {"formula": {"growth": f"-({FORMULA})"}}
        for kind, outside in (("smooth", None), ("noisy", None), ("masked", 0)):
            maps = {"m": {"file": folder / f"{kind}.nii", "outside": outside}}
            cases[f"{kind} map"] = {"growth": "-m", "maps": maps}
        cases["brain wall"] = cases["formula"] | {"wall": {"file": folder / "brain.nii"}}
        in_new_process(run, cases["formula"], None)  # compiles the forms
        print(f"{'':12}{'time':>8}{'run':>9}{'reader':>9}{'added':>9}  unknowns  volume")
        base = None
        for kind, keys in cases.items():
            seconds, own, reader, history = in_new_process(run, keys, folder / kind)
            base = base or own
            sizes = "".join(f"{size:6.0f} MB" for size in (own, reader, own + reader - base))
            last = f"{history['dofs'][-1]:10.0f}  {history['volume'][-1]:.5f}"
            print(f"{kind:12}{seconds:6.1f} s{sizes}{last}", flush=True)
