"""Seeded masks with the faults of real segmentations: specks, satellites and tunnels."""

import numpy as np
from scipy import ndimage

import tumour_dolfinx as td

RADIUS = {2: 30, 3: 11}  # in voxels


def ragged_mask(seed, dim):
    random, radius = np.random.default_rng([seed, dim]), RADIUS[dim]
    side = 4 * radius
    x = np.moveaxis(np.indices((side,) * dim), 0, -1) / radius - 2

    def direction():
        vector = random.normal(size=dim)
        return vector / np.linalg.norm(vector)

    def noise(width):
        field = ndimage.gaussian_filter(random.normal(size=x.shape[:-1]), width * radius)
        return field / field.std()

    level = np.linalg.norm(x / random.uniform(0.85, 1.15, dim), axis=-1) - 1
    inside = level + 0.1 * noise(0.3) + 0.03 * noise(0.08) < 0
    for _ in range(random.integers(1, 3)):  # a tunnel, which in the plane is a crack
        axis, offset = direction(), x - 0.5 * direction()
        across = np.linalg.norm(offset - (offset @ axis)[..., None] * axis, axis=-1)
        inside &= across > random.uniform(0.1, 0.2) / (4 - dim) ** 2
    apart = ndimage.distance_transform_edt(~inside) / radius

    def place(low, high):
        return random.choice(np.argwhere((low < apart) & (apart < high)))

    for size in random.uniform(0.15, 0.3, random.integers(1, 3)):
        inside |= np.linalg.norm(x - x[*place(size + 0.1, size + 0.3)], axis=-1) < size
    for _ in range(random.integers(1, 4)):
        speck = place(0.15, 0.35)
        inside[*speck] = inside[*speck + np.eye(dim, dtype=int)[0] * random.integers(2)] = True
    return inside


def ragged_shape(folder, seed, dim):
    import nrrd

    path = folder / f"ragged_{seed}.nrrd"
    header = {"spacings": [1.0] * dim}
    nrrd.write(str(path), np.pad(ragged_mask(seed, dim), 1).astype(np.uint8), header)
    return td.read_shape(path, scale=1 / RADIUS[dim])
