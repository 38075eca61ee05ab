"""Maps and walls as files, made from functions of the coordinates."""

import nibabel
import nrrd
import numpy as np
from scipy.spatial.transform import Rotation

FORMULA = "0.6 + 0.3*sin(1.5*x + 0.4)*cos(y) + 0.2*y"


def smooth(x, y, z=0.0):
    return 0.6 + 0.3 * np.sin(1.5 * x + 0.4) * np.cos(y) + 0.2 * y + 0.1 * z


def sampled(function, dim, reach=2.0, count=81, centre=0.0, oblique=True):
    """The values on a grid of unequal voxels, its first voxel, and its axes as columns."""
    turn = Rotation.from_rotvec([0.3, -0.2, 0.5] if dim == 3 else [0, 0, 0.5]).as_matrix()
    shape = np.array([count, count + 6, count - 4][:dim])
    axes = (turn[:dim, :dim] if oblique else np.eye(dim)) * (2 * reach / (shape - 1))
    origin = centre - axes @ (shape - 1) / 2
    points = np.moveaxis(np.indices(shape), 0, -1) @ axes.T + origin
    return function(*np.moveaxis(points, -1, 0)), origin, axes


def write_nifti(path, values, origin, axes):
    """In RAS and mm. A plane is a single slice."""
    affine, dim = np.eye(4), values.ndim
    affine[:dim, :dim], affine[:dim, 3] = axes, origin
    image = nibabel.Nifti1Image(np.atleast_3d(values * 1.0), affine)
    image.header.set_xyzt_units("mm")
    image.to_filename(path)
    return str(path)


def write_nrrd(path, values, origin, axes):
    """The same places, in LPS and µm."""
    dim, factors = values.ndim, np.array([-1000.0, -1000, 1000])
    directions, first = np.eye(3), np.zeros(3)
    directions[:dim, :dim], first[:dim] = axes, origin
    header = {
        "space": "left-posterior-superior",
        "space directions": directions.T * factors,
        "space origin": first * factors,
        "space units": ["um"] * 3,
    }
    nrrd.write(str(path), np.atleast_3d(values * 1.0), header, compression_level=1)
    return str(path)


def plane_map(path, function=smooth, **grid):
    return write_nifti(path, *sampled(function, 2, **grid))


def ball_mask(path, dim, radius=1.0, centre=0.0, **grid):
    def inside(*x):
        return np.linalg.norm(np.stack(x, axis=-1) - centre, axis=-1) < radius

    return write_nifti(path, *sampled(inside, dim, centre=centre, **grid))
