"""Tumours that the spectral solver grows, and their scans, with voxels and outlines that err."""

from dataclasses import dataclass
from functools import cache

import nrrd
import numpy as np
from reference.spectral import Spectral
from scipy import ndimage
from scipy.spatial import ConvexHull, KDTree
from scipy.spatial.transform import Rotation
from shapely import Polygon, contains_xy

KEYS = ["model.Q", "model.growth", "model.beta"]


class Outlines(Spectral):
    def summary(self, state, t):
        (p, z), s = np.split(state, 2), np.linspace(0, 2 * np.pi, 2000, endpoint=False)
        p = np.sin(np.outer(s, self.k + 1)) @ self.sin_modes @ p
        return np.c_[p, np.cos(np.outer(s, self.k)) @ self.cos_modes @ z]


@cache
def ball_corners(dim):
    """The outward facets of a unit ball."""
    if dim == 2:
        points = np.exp(2j * np.pi * np.arange(600) / 600).view(float).reshape(-1, 2)
        return np.stack([points, np.roll(points, -1, axis=0)], axis=1)
    z, turns = np.linspace(-1, 1, 8002)[1:-1], np.pi * (1 + 5**0.5) * np.arange(8000)
    points = np.c_[np.sqrt(1 - z**2) * np.cos(turns), np.sqrt(1 - z**2) * np.sin(turns), z]
    corners = points[ConvexHull(points).simplices]
    return np.where(np.linalg.det(corners)[:, None, None] > 0, corners, corners[:, ::-1])


@cache
def grown(dim, alpha, beta, Q, bumps, times):
    def shape(s):
        radius = 1 + sum(size * np.cos(k * s) for k, size in enumerate(bumps, 2))
        return radius * np.sin(s), radius * np.cos(s)

    return Outlines(dim, alpha, beta, 0, Q, n=40).solve(shape, times)


@dataclass
class Phantom:
    """Its first radius is 1. Outlines err by `error` voxels, smoothed over `blur` voxels."""

    dim: int = 2
    alpha: float = 1.0
    beta: float = 0.2
    Q: float = 0.9
    bumps: tuple = (0.15, 0.08, 0.04)
    times: tuple = (0.0, 0.6, 1.2)
    voxel: float = 0.04
    thickness: float = 1.0  # of the slices, in voxels
    error: float = 0.0
    blur: float = 2.0
    seed: int = 0

    @classmethod
    def drawn(cls, dim, seed):
        random = np.random.default_rng([dim, seed])
        t, sizes = random.uniform(0.4, 0.8), random.uniform(0.3, 1, 3) * [0.2, 0.09, 0.05]
        return cls(
            dim,
            alpha=2 ** random.uniform(-0.5, 1.5),
            beta=0.1 * 4 ** random.random(),
            Q=random.uniform(1.5, 2.2) / dim,
            bumps=tuple(sizes * random.choice([-1, 1], 3)),
            times=(0.0, t, 2 * t),
            voxel=random.uniform(0.025, 0.05) if dim == 2 else random.uniform(0.05, 0.07),
            thickness=random.choice([1, 3]) if dim == 2 else random.uniform(2.5, 5),
            error=random.uniform(0.7, 1.2),
            blur=random.uniform(1, 4),
            seed=seed,
        )

    @property
    def truth(self):
        return dict(zip(KEYS, (self.Q, -1.0, self.beta), strict=True))

    @property
    def spacing(self):
        return self.voxel * np.r_[np.ones(self.dim - 1), self.thickness]

    def depths(self, index):
        """Below the true boundary, at the centres of the voxels."""
        outline = grown(self.dim, self.alpha, self.beta, self.Q, self.bumps, self.times)[index]
        random, counts = np.random.default_rng(self.seed), (5.6 / self.spacing).astype(int)
        points = (np.indices(counts).T + random.random(self.dim) - counts / 2) * self.spacing
        if self.dim == 2:
            p, z = (points @ Rotation.from_euler("z", random.random() * 6).as_matrix()[:2, :2]).T
        else:
            x, y, z = (points @ Rotation.random(rng=random).as_matrix()).T
            p = np.hypot(x, y)
        near = KDTree(outline).query(np.stack([p, z], -1), distance_upper_bound=8 * self.voxel)[0]
        return near.clip(max=1) * np.where(contains_xy(Polygon(outline), p, z), 1, -1)

    def mask(self, index):
        depths = self.depths(index)
        white = np.random.default_rng([self.seed, index, 1]).normal(size=depths.shape)
        noise = ndimage.gaussian_filter(white, self.blur * self.voxel / self.spacing, mode="wrap")
        parts = ndimage.label(depths + self.error * self.voxel * noise / noise.std() > 0)[0]
        return ndimage.binary_fill_holes(parts == 1 + np.bincount(parts.ravel())[1:].argmax())

    def save(self, path, mask):
        header = {"space directions": np.diag(self.spacing), "space dimension": self.dim}
        nrrd.write(str(path), mask.astype(np.uint8), header)
        return str(path)

    def case(self, folder, scans=(1,), keys=KEYS, **numerics):
        """With first guesses that are twice off."""
        files = {i: self.save(folder / f"scan{i}.nrrd", self.mask(i)) for i in (0, *scans)}
        guesses = {
            key.removeprefix("model."): value * (factor if key in keys else 1)
            for (key, value), factor in zip(self.truth.items(), (0.5, 0.5, 2), strict=True)
        }
        return {
            "model": {"alpha": self.alpha, **guesses},
            "shape": {"file": files[0]},
            "numerics": {"tolerance": 1e-3, "topology": "continue", **numerics},
            "fit": {"free": keys, "scans": [{"t": self.times[i], "file": files[i]} for i in scans]},
        }
