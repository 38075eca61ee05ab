"""A new mesh changes nothing that matters."""

import math
import os

import numpy as np
import pytest

import tumour_dolfinx as td
from tumour_dolfinx.errors import MeshingError
from tumour_dolfinx.isolation import IsolatedFailure, isolated
from tumour_dolfinx.meshing import generate

MODEL = td.Model(1, 0.5, "1.5 + 0.3*x")


def advance(simulation, end):
    for _ in simulation.steps(end):
        pass
    return simulation.state.measures


def size(measures):
    return np.array([measures["volume"], measures["area"]])


@pytest.mark.parametrize(
    ("dim", "degree"), [(2, 2), (2, 3), (3, 2), pytest.param(3, 3, marks=pytest.mark.slow)]
)
def test_one_remesh_keeps_volume_and_area(dim, degree):
    shape = td.Ellipsoid(*[0.7, 1.0, 0.8][:dim])
    simulation = td.Simulation(MODEL, shape, td.Numerics(degree=degree))
    before, mesh = advance(simulation, 0.05), simulation.state.mesh
    simulation.remesh()
    assert simulation.state.mesh is not mesh
    assert size(simulation.state.measures) == pytest.approx(size(before), rel=3e-5)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_a_ball_follows_the_exact_radius_through_twenty_remeshes(dim):
    simulation = td.Simulation(td.Model(1, 1, 1.5), td.Ball(1.0, dim))
    for t in np.linspace(0.05, 1, 20):
        advance(simulation, t)
        simulation.remesh()
        radius = 1.5 * dim + (1 - 1.5 * dim) * math.exp(-t / dim)
        volume = math.pi * radius**dim * (4 / 3 if dim == 3 else 1)
        assert simulation.state.measures["volume"] == pytest.approx(volume, rel=3e-4)
    assert simulation.remeshes == 20


@pytest.mark.slow
def test_the_past_is_carried_over_at_full_order():
    """A fresh start at order 1, with this step, would be off by 1e-3."""
    volumes = []
    for remeshes in (0, 5):
        numerics = td.Numerics(step=0.05, order=4, tolerance=1e-5, remesh=False)
        simulation = td.Simulation(MODEL, td.Ellipsoid(0.8, 1), numerics)
        for i in range(remeshes):
            advance(simulation, 0.4 + 0.1 * i)
            simulation.remesh()
        volumes.append(advance(simulation, 1.0)["volume"])
    assert volumes[1] == pytest.approx(volumes[0], rel=1e-6)


@pytest.mark.parametrize("failure", [(os.abort,), (int, "a ValueError"), (next, iter(()))])
def test_a_failed_mesher_is_tried_again_in_another_way(monkeypatch, failure):
    simulation, calls = td.Simulation(MODEL, td.Ellipsoid(0.8, 1)), []

    def crash_at_first(function, *arguments, timeout):
        calls.append(function)
        return isolated(*(failure if len(calls) == 2 else (function, *arguments)), timeout=60)

    monkeypatch.setattr(generate, "isolated", crash_at_first)
    simulation.remesh()
    assert (simulation.remeshes, len(calls)) == (1, 4)


def test_a_remesh_that_always_fails_leaves_the_run_as_it_was(monkeypatch):
    def fail(*arguments, timeout):
        raise IsolatedFailure("crashed")

    monkeypatch.setattr(generate, "isolated", fail)
    troubled, calm = (
        td.Simulation(td.Model(1, 0.1, 1.5), td.Ellipsoid(0.5, 1), td.Numerics(remesh=remesh))
        for remesh in (True, False)
    )
    with pytest.raises(MeshingError):
        troubled.remesh()
    assert size(advance(troubled, 5)) == pytest.approx(size(advance(calm, 5)), rel=1e-7)
    assert troubled.remeshes == 0
    assert any("could not be replaced" in sentence for sentence in troubled.warnings())


def test_a_run_that_cannot_be_remeshed_ends_by_name(monkeypatch, tmp_path):
    def fail(*arguments, timeout):
        raise RuntimeError("Mmg gave up")

    model, numerics = td.Model(10, 1, 1.5), td.Numerics(tolerance=1e-2)
    with monkeypatch.context() as patch, pytest.warns(UserWarning):
        patch.setattr(generate, "isolated", fail)
        result = td.simulate(model, td.Ellipsoid(0.5, 1), numerics, end=9, output=tmp_path)
    assert (result.status, "Mmg gave up" in result.message) == ("mesh_failure", True)
    assert td.load(tmp_path).frames[-1].t == result.summary["t"] > 1


def test_a_mesher_that_hangs_is_ended():
    with pytest.raises(IsolatedFailure, match="no answer"):
        isolated(__import__("time").sleep, 60, timeout=0.5)
    assert isolated(abs, -2, timeout=60) == 2


@pytest.mark.slow
@pytest.mark.parametrize("step", [None, 0.02])
def test_a_restored_run_makes_the_same_meshes(step):
    shape, numerics = td.Ellipsoid(0.7, 1, 0.8), td.Numerics(step=step, tolerance=2e-3)
    unbroken = td.Simulation(MODEL, shape, numerics)
    advance(unbroken, 0.1)
    restored = td.Simulation.restore(MODEL, numerics, unbroken.snapshot())
    for simulation in (unbroken, restored):
        for end in (0.2, 0.3):
            advance(simulation, end)
            simulation.remesh()
    for name in ("dofs", "volume", "area", "centroid_x"):
        assert restored.state.measures[name] == pytest.approx(
            unbroken.state.measures[name], rel=1e-6
        )


LEAK_CHECK = """
import sys
from pathlib import Path
import tumour_dolfinx as td

def spare_communicators(comm):
    made = []
    try:
        while len(made) < 5000:
            made.append(comm.Dup())
    except Exception:
        pass
    for duplicate in made:
        duplicate.Free()
    return len(made)

count, dim = map(int, sys.argv[1:])
numerics = td.Numerics(step=1e-3, tolerance=1e-3)
simulation = td.Simulation(td.Model(1, 1, 1.5), td.Ball(1.0, dim), numerics)
marks = []
for i in range(count):
    next(simulation.steps(1.0))
    simulation.remesh()
    td.Simulation(simulation.model, td.Ball(1.0, 2), numerics)  # as a sweep might, never closed
    if i in (count // 4, count - 1):
        spare = spare_communicators(simulation.comm)  # first, since counting takes memory
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        marks.append((pages * 4096, spare))
if simulation.comm.rank == 0:
    print(marks[1][0] - marks[0][0], marks[0][1] - marks[1][1])
"""


@pytest.mark.slow
@pytest.mark.parametrize(("count", "dim", "ranks"), [(8, 2, 2), (200, 2, 2), (200, 3, 1)])
def test_remeshes_leak_neither_memory_nor_communicators(python, count, dim, ranks):
    output = python(LEAK_CHECK, count, dim, ranks=ranks, timeout=900).stdout
    grown, communicators_lost = map(int, output.split())
    assert communicators_lost == 0
    assert grown < 8e6
