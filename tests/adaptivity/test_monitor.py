"""When a mesh is replaced for its error."""

import pytest
from cases import advance
from scipy.special import i0, i1

import tumour_dolfinx as td

DISK = td.Ball(1.0, 2)


@pytest.mark.slow
def test_save_times_do_not_change_the_mesh():
    """The tumour hardly changes, so that only the end of the run gives its errors a time."""
    drug = td.Species(0.05, flux="step(t - 0.2)*(1 - c)")
    model = td.Model(1, 1, 0, growth="-0.05*c", species={"c": drug})
    meshes = []
    for options in ({}, {"save_every": 0.01}, {"save_at": [1e-4, 0.21]}):
        history = td.simulate(model, DISK, td.Numerics(tolerance=3e-4), end=1, **options).history
        meshes.append([history["remeshes"][-1], history["dofs"].max()])
    assert meshes[0][0] > 0
    assert meshes[1:] == [pytest.approx(meshes[0], rel=0.1)] * 2


@pytest.mark.slow
def test_a_mesh_is_made_coarse_again_when_its_detail_has_gone():
    nutrient = td.Species(1, "-c*(1 + 3000*step(0.1 - t))", boundary=1, steady=True)
    simulation = td.Simulation(td.Model(1, 1, 0.5, species={"c": nutrient}), DISK)
    during, after = advance(simulation, 0.09), advance(simulation, 0.5)
    assert after["dofs"] < during["dofs"] / 3
    assert after["mean_c"] == pytest.approx(2 * i1(1) / i0(1), rel=3e-4)
