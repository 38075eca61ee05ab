"""Contact is seen on any mesh and in any direction, neither late nor much too early."""

import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.spatial import KDTree

import tumour_dolfinx as td
from tumour_dolfinx.arrays import dot, unit
from tumour_dolfinx.geometry import reference
from tumour_dolfinx.geometry.curved_mesh import CurvedMesh, InitialMesh, area_vectors
from tumour_dolfinx.geometry.facets import part_labels
from tumour_dolfinx.geometry.gaps import Patches, gaps_between
from tumour_dolfinx.meshing.generate import THINNEST
from tumour_dolfinx.shapes.shape import Shape

Q = 0.8
MODEL = td.Model(alpha=1, beta=0.5, Q=Q)


@pytest.fixture(autouse=True)
def no_part_is_a_speck(monkeypatch):
    """A run goes on through the contact of a speck, and these tests are of seeing it."""
    monkeypatch.setattr("tumour_dolfinx.topology.parts.SPECK", 0)


class Pair(NamedTuple):
    """Two balls, which grow by the radial law until they touch. The first is at the origin."""

    radii: tuple[float, float]
    gap: float
    direction: np.ndarray

    @property
    def centre(self):
        return (sum(self.radii) + self.gap) * self.direction

    def radii_at(self, t):
        steady = len(self.direction) * Q
        return steady + (np.array(self.radii) - steady) * math.exp(-t / len(self.direction))

    def gap_at(self, t):
        return sum(self.radii) + self.gap - self.radii_at(t).sum()

    def as_function(self):
        def distance(x):
            first = np.linalg.norm(x, axis=0) - self.radii[0]
            return np.minimum(first, np.linalg.norm(x.T - self.centre, axis=-1).T - self.radii[1])

        low = np.minimum(-self.radii[0], self.centre - self.radii[1]) - 0.2
        high = np.maximum(self.radii[0], self.centre + self.radii[1]) + 0.2
        return td.read_shape(distance, bounds=list(zip(low, high, strict=True)))


class MeshedApart(Shape):
    """A pair whose meshes know nothing of each other, so that none is finer at the gap."""

    def __init__(self, pair):
        self.pair = pair

    @property
    def dim(self):
        return len(self.pair.direction)

    def initial_mesh(self, numerics, model=None):
        ball = td.Ball(1.0, self.dim).initial_mesh(numerics)
        (first, second), points, cells = self.pair.radii, ball.mesh.points, ball.mesh.cells
        both = np.vstack([first * points, second * points + self.pair.centre])
        mesh = CurvedMesh(both, np.vstack([cells, cells + len(points)]), numerics.degree)
        curvature = np.outer([1 / first, 1 / second], ball.curvature).ravel()
        return InitialMesh(mesh, np.tile(ball.normal, (2, 1)), curvature)

    def table(self):
        return {}


def direction(seed, dim=3):
    vector = np.random.default_rng(seed).normal(size=dim)
    return vector / np.linalg.norm(vector)


def contact_of(model, shape, comm=None, **numerics):
    """The stop, and on rank 0 the last mesh."""
    simulation = td.Simulation(model, shape, td.Numerics(**numerics), comm=comm)
    with pytest.raises(td.RunStopped) as stop:
        for _ in simulation.steps(5):
            pass
    assert stop.value.status == "self_contact", stop.value
    frame = simulation.state.frame()
    return stop.value, frame and frame.mesh


def stop_of(*arguments, **numerics):
    return contact_of(*arguments, **numerics)[0]


def clearance(mesh):
    """The signed gap between a mesh's two parts and where it is, by brute force."""
    grid = np.mgrid[:51, :51].reshape(2, -1).T / 50
    basis, gradients = reference.tabulate(mesh.degree, grid[grid.sum(axis=1) < 1.001])
    labels = part_labels(mesh.facets)
    parts, clouds = [mesh.points[mesh.facets[labels == label]] for label in (0, 1)], []
    parts.sort(key=lambda nodes: np.ptp(nodes[..., 0]))
    for nodes, other in (parts, parts[::-1]):
        distances = KDTree(other.reshape(-1, 3)).query(nodes)[0].min(axis=1)
        nodes = nodes[distances.argsort()[:30]]
        normals = unit(area_vectors(gradients[:, None] @ nodes))
        clouds.append(((basis @ nodes).reshape(-1, 3), normals.reshape(-1, 3)))
    (small, _), (large, normals) = clouds
    distances, nearest = KDTree(large).query(small, distance_upper_bound=0.03)
    small, nearest = small[distances < np.inf], nearest[distances < np.inf]
    gaps = dot(small - large[nearest], normals[nearest])
    return gaps.min(), small[gaps.argmin()]


def seeded_case(seed):
    """Every third pair starts very unequal, and every sixth is so close that it stays so."""
    random = np.random.default_rng(1000 + seed)
    first = random.uniform(0.7, 1.3)
    second = first * (random.uniform(0.1, 0.2) if seed % 3 == 0 else random.uniform(0.4, 1))
    gap = random.uniform(0.2, 1) if seed % 6 else random.uniform(0.08, 0.12)
    return Pair((first, second), gap, direction(seed)), 10 ** (-2 - seed % 5 / 2)


def check_contact(pair, tolerance):
    stop, mesh = contact_of(MODEL, pair.as_function(), tolerance=tolerance)
    if mesh is None:
        return
    radii, (gap, place) = pair.radii_at(stop.t), clearance(mesh)
    assert -0.001 * radii.min() < gap < 0.003 * radii.max()
    assert np.linalg.norm(stop.place - place) < 0.15 * radii.min()
    assert -0.01 * radii.min() < pair.gap_at(stop.t) < 0.01 * radii.max()


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("seed", range(30))
def test_seeded_pairs_stop_as_they_touch(python, seed, ranks):
    python(Path(__file__), seed, ranks=ranks)


def test_balls_given_as_a_function_stop_as_they_touch():
    check_contact(Pair((1.0, 1.0), 1.0, direction(3)), 1e-3)


@pytest.mark.parametrize(
    ("dim", "degree"), [(2, 2), (2, 3), (3, 2), pytest.param(3, 3, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("small", [1.0, 0.03])
def test_the_gap_is_that_between_the_surfaces(dim, degree, small):
    """On a coarse mesh the nodes are a hundred times further apart than the sheets."""
    numerics = td.Numerics(tolerance=1e-2, degree=degree)
    for seed, (share, touches) in enumerate([(0.4, True), (2, False)]):
        gap = share * THINNEST * (1 + small**dim) ** (1 / dim)
        shape = MeshedApart(Pair((1.0, small), gap, direction(seed, dim)))
        steps = td.Simulation(MODEL, shape, numerics).steps(1)
        if touches:
            with pytest.raises(td.RunStopped, match="self_contact at t = 0 "):
                next(steps)
        else:
            assert next(steps).t > 0


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("small", "depth"), [(1, 0.02), (1, 0.15), (1, 1.25), (0.1, 0.6)])
def test_an_overlap_that_has_already_happened_is_seen(dim, small, depth):
    shape = MeshedApart(Pair((1.0, small), -depth, direction(1, dim)))
    assert stop_of(MODEL, shape, tolerance=1e-2).t == 0


@pytest.mark.parametrize(("dim", "burst"), [(2, 3), (2, 20), (3, 3)])
def test_a_fixed_step_that_would_overlap_is_not_taken(dim, burst):
    """The balls stand still until the source jumps, so nothing foretells their contact."""
    model = replace(MODEL, Q=f"1/{dim} + {burst}*step(t - 0.05)")
    shape = MeshedApart(Pair((1.0, 1.0), 0.03, direction(2, dim)))
    stop = stop_of(model, shape, step=0.02, order=1, tolerance=1e-2, remesh=False)
    assert stop.t == pytest.approx(0.04)


def test_adaptive_steps_close_in_on_a_sudden_contact():
    model = replace(MODEL, Q="0.5 + 30*max(t - 1, 0)^2")

    def growth(t):
        return 60 * ((t - 1) ** 2 - 4 * (t - 1) + 8 * (1 - math.exp((1 - t) / 2)))

    stop = stop_of(model, MeshedApart(Pair((1.0, 1.0), 0.01, direction(4, 2))), tolerance=1e-2)
    assert stop.t > brentq(lambda t: growth(t) - 0.002, 1, 2)
    assert 2 * growth(stop.t) < 0.01 + 0.002


@pytest.mark.slow
def test_a_thin_part_that_thickens_is_no_overlap():
    shape = td.PerturbedBall(1.0, [(2, 0.9)], 2)
    simulation = td.Simulation(td.Model(1, 0.02, 1), shape, td.Numerics(tolerance=1e-2))
    assert list(simulation.steps(0.01))[-1].t == 0.01


def test_a_rank_may_hold_no_facet():
    none = Patches(np.zeros((0, 6, 4, 3)), 2)
    assert len(gaps_between(none, none, 1.0, 0.1).gap) == 0


def check_ranks_agree():
    """The balls go one to a rank, and the larger disk is cut in two."""
    balls, disks = (Pair((1.0, 0.2), 0.1, direction(5, dim)) for dim in (3, 2))
    for shape in (MeshedApart(balls), disks.as_function()):
        both, alone = (
            stop_of(MODEL, shape, comm=comm, tolerance=1e-2)
            for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
        )
        assert (both.t, *both.place) == pytest.approx((alone.t, *alone.place), abs=1e-5)


@pytest.mark.slow
def test_ranks_agree_on_a_contact(python):
    python(f"import runpy; runpy.run_path({__file__!r})['check_ranks_agree']()", ranks=2)


if __name__ == "__main__":
    check_contact(*seeded_case(int(sys.argv[1])))
