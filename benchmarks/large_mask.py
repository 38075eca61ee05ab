"""Time and memory to read and mesh large masks. Words on the command line choose among them."""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

SCAN, STACK = (512, 512, 500), (2048, 2048, 200)
# The file, its number type and size, and the tumour's radii in voxels.
KINDS = {
    "scan-uint8": ("a.nii.gz", "uint8", SCAN, (12, 12, 12)),
    "scan-float64": ("a.nii.gz", "float64", SCAN, (12, 12, 12)),
    "scan-int16": ("a.nii", "int16", SCAN, (12, 12, 12)),
    "scan-int32": ("a.nrrd", "int32", SCAN, (12, 12, 12)),
    "stack-small": ("a.tif", "uint8", STACK, (150, 150, 15)),
    "stack-middle": ("a.tif", "uint8", STACK, (340, 340, 34)),  # the largest that stays as it is
    "stack-full": ("a.tif", "uint8", STACK, (950, 950, 95)),
    "stack-full-ome": ("a.ome.tif", "uint16", STACK, (950, 950, 95)),
}


def slices(dtype, size, radii):
    x, y, z = ((np.arange(n) - n / 2) / radius for n, radius in zip(size, radii, strict=True))
    across = x**2 + y[:, None] ** 2
    return ((across < 1 - height**2).astype(dtype) for height in z)


def write(path, dtype, size, radii):
    """The tumour is a ball of radius 1 in the file's units."""
    import nibabel
    import nrrd
    import tifffile

    x, y, z = sizes = 1 / np.array(radii)
    if path.suffix == ".tif":
        options = {
            "imagej": True,
            "resolution": radii[:2],
            "metadata": {"spacing": z, "unit": "mm"},
        }
        if ".ome" in path.name:
            about = {"PhysicalSizeX": x, "PhysicalSizeY": y, "PhysicalSizeZ": z}
            options = {"compression": "zlib", "metadata": about}
        options["metadata"]["axes"] = "ZYX"
        tifffile.imwrite(path, slices(dtype, size, radii), shape=size[::-1], dtype=dtype, **options)
        return
    mask = np.array(list(slices(dtype, size, radii))).T
    if path.suffix == ".nrrd":
        nrrd.write(str(path), mask, {"spacings": sizes}, compression_level=1)
    else:
        nibabel.Nifti1Image(mask, np.diag([*sizes, 1])).to_filename(path)


def prepare(path, meshing):
    """Seconds, the peak megabytes of this process plus those of its helper, and the volume."""
    start = time.perf_counter()
    import tumour_dolfinx as td
    from tumour_dolfinx.isolation import release

    shape = td.read_shape(path)
    volume = shape.initial_mesh(td.Numerics()).mesh.volume_and_area()[0] if meshing else None
    seconds = time.perf_counter() - start
    release()
    usage = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return seconds, sum(part.ru_maxrss for part in usage) / 1024, volume


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


if __name__ == "__main__":
    print(f"{'':16}{'read':>16}{'read and meshed':>18}  error in volume")
    for kind, (name, *about) in KINDS.items():
        if sys.argv[1:] and not any(word in kind for word in sys.argv[1:]):
            continue
        with tempfile.TemporaryDirectory() as folder:
            in_new_process(write, Path(folder, name), *about)
            read, meshed = (in_new_process(prepare, Path(folder, name), m) for m in (False, True))
        costs = "".join(
            f"{seconds:7.1f} s{memory:5.0f} MB" for seconds, memory, _ in (read, meshed)
        )
        print(f"{kind:16}{costs}  {meshed[2] / (4 * np.pi / 3) - 1:8.0e}", flush=True)
