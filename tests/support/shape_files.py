"""Shapes whose volume is known, and the files that other programs would write of them."""

import warnings
from types import SimpleNamespace

import nibabel
import nrrd
import numpy as np
import pyvista
import SimpleITK
from scipy.spatial.transform import Rotation

import tumour_dolfinx as td
from tumour_dolfinx.errors import TumourWarning
from tumour_dolfinx.geometry.facets import volume_shares
from tumour_dolfinx.geometry.frame import Frame
from tumour_dolfinx.geometry.quality import cell_quality
from tumour_dolfinx.meshing.gmsh_model import gmsh_model
from tumour_dolfinx.shapes.preparation.bodies import Body
from tumour_dolfinx.shapes.preparation.prepare import selected

COARSE = td.Numerics(tolerance=1e-3)


class Blob:
    """A random smooth body, given by its radius in each direction from its centre."""

    def __init__(self, seed, size=10.0):
        random = np.random.default_rng(seed)
        self.size, self.centre = size, random.uniform(-5 * size, 5 * size, 3)
        self.waves = random.normal(scale=1.6, size=(5, 3))
        self.phases, self.amplitudes = random.uniform(0, 7, 5), random.uniform(0.02, 0.14, 5)

    def radius(self, directions):
        return self.size * np.exp(np.cos(directions @ self.waves.T + self.phases) @ self.amplitudes)

    def level(self, points):
        distance = np.linalg.norm(points - self.centre, axis=-1)
        return distance - self.radius((points - self.centre) / (distance[..., None] + 1e-12))

    def volume(self):
        return self._integrals()[0]

    def centroid(self):
        volume, moment = self._integrals()
        return self.centre + moment / volume

    def _integrals(self):
        z, weights = np.polynomial.legendre.leggauss(40)
        z, angle = np.meshgrid(z, np.linspace(0, 2 * np.pi, 80, endpoint=False))
        ring = np.sqrt(1 - z**2)
        directions = np.stack([ring * np.cos(angle), ring * np.sin(angle), z], axis=-1)
        radius = self.radius(directions)
        moment = np.pi / 2 * weights @ (radius[..., None] ** 4 * directions).mean(axis=0)
        return 2 * np.pi / 3 * (radius**3).mean(axis=0) @ weights, moment

    def surface(self, refinements=3):
        surface = pyvista.Icosphere(nsub=refinements)
        surface.points = self.centre + surface.points * self.radius(surface.points)[:, None]
        surface.clear_data()
        return surface


def voxelised(level, centre, reach, spacing, seed=None, mirrored=False):
    """The mask of `level(points) < 0` and its affine, turned at random if there is a seed."""
    axes = np.diag(np.array(spacing, dtype=float))
    if seed is not None:
        axes = Rotation.from_quat(np.random.default_rng(seed).normal(size=4)).as_matrix() @ axes
    if mirrored:
        axes[:, 0] *= -1
    counts = np.ceil(2 * reach / np.array(spacing)).astype(int) + 2
    affine = np.eye(4)
    affine[:3] = np.column_stack([axes, centre - axes @ (counts / 2 - 0.37)])
    points = np.moveaxis(np.indices(counts), 0, -1) @ axes.T + affine[:3, 3]
    return (level(points) < 0).astype(np.uint8), affine


def balls(shape, *centres_and_radii):
    index = np.moveaxis(np.indices(shape), 0, -1)
    inside = [np.linalg.norm(index - centre, axis=-1) < r for centre, r in centres_and_radii]
    return np.any(inside, axis=0).astype(np.uint8)


def write_mask(path, mask, affine=None, **header):
    affine = np.eye(4) if affine is None else affine
    if ".nii" in path.name.lower():
        nibabel.Nifti1Image(mask, affine, dtype=mask.dtype).to_filename(path)
    else:
        space = {"space directions": affine[:3, :3].T, "space origin": affine[:3, 3]}
        nrrd.write(str(path), mask, {"space": "left-posterior-superior", **space, **header})
    return path


def write_msh(path, build, *, degree=2, size=0.4, version=4.1, binary=False, dim=3, **options):
    """Mesh what `build(gmsh.model.occ)` adds."""
    options = {"MshFileVersion": version, "Binary": binary, "MeshSizeMax": size, **options}
    with gmsh_model({f"Mesh.{name}": value for name, value in options.items()}) as gmsh:
        build(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(dim)
        gmsh.model.mesh.setOrder(degree)
        gmsh.write(str(path))
    return path


def unit_ball(occ):
    occ.addSphere(0, 0, 0, 1)


def meshed(shape, numerics=COARSE):
    """The shape's mesh, checked to be valid, and all its notes as one text."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TumourWarning)
        initial = shape.initial_mesh(numerics)
    mesh = initial.mesh
    assert cell_quality(mesh.points, mesh.cells, mesh.degree).min() > 0.05
    return initial, " ".join(initial.notes)


def unrun(shape, numerics=COARSE, has_origin=False):
    """The result of a run that has only its first frame, made without the solver."""
    initial = shape.initial_mesh(numerics)
    mesh, scale = initial.mesh, shape.table().get("scale", 1.0)
    frame = Frame(0.0, mesh, {"velocity": mesh.points / scale}, {})
    summary = {"dim": mesh.dim, "scale": scale, "notes": initial.notes}  # as format 2 has it
    summary |= {"origin": shape.origin.table()} if has_origin else {}
    return td.Result({}, summary, np.zeros(1), [frame])


def read(file, **keys):
    """What a reader finds, before any smoothing, with all its notes and its warnings as texts."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TumourWarning)
        shape = td.read_shape(file, **keys)
    body = Body.joined(selected(shape._contents, shape._options)[0].bodies)
    shares = volume_shares(body.points, body.facets)
    middles = (body.points[body.facets].sum(axis=1) + body.points.mean(axis=0)) / (body.dim + 1)
    return SimpleNamespace(
        dim=body.dim,
        volume=body.volume,
        centre=shares @ middles / shares.sum(),
        extent=np.ptp(body.points, axis=0),
        parts=body.topology[0],
        space=shape.space,
        notes=" ".join(shape.notes),
        warnings=" ".join(str(w.message) for w in caught if w.category is TumourWarning),
    )


def volume(initial):
    return initial.mesh.volume_and_area()[0]


def boundary_points(initial):
    return initial.mesh.points[initial.mesh.boundary_nodes]


def in_slicer(path):
    """The middle in LPS and mm: of a scan as ITK reads it, and of a surface by its SPACE alone."""
    if path.suffix in (".stl", ".vtp"):
        surface = pyvista.read(path)
        is_ras = b"SPACE=RAS" in path.read_bytes()[:80] or "RAS" in surface.field_data.get(
            "SPACE", []
        )
        return np.multiply(surface.center, (-1, -1, 1) if is_ras else 1)
    image = SimpleITK.ReadImage(path)
    middle = np.argwhere(SimpleITK.GetArrayFromImage(image).T).mean(axis=0)
    return np.array(image.TransformContinuousIndexToPhysicalPoint(middle))
