"""The same answer on any number of ranks."""

import json

import pytest

RUNS = """
import json
import tumour_dolfinx as td

model = td.Model(1, 0.5, "1.5 + 0.3*x + 0.2*y*z + 0.1*y*cos(t)", mu=0.1)
runs = [
    # On the first, some of five ranks have next to no boundary or inside. The second has multigrid.
    (td.Ellipsoid(0.6, 1), dict(mesh_size=2, degree=3, step=0.01, scheme="published"), 0.03),
    (td.Ellipsoid(0.5, 0.6, 1), dict(mesh_size=0.2, step=0.01, order=1), 0.02),
    (td.PerturbedBall(1, [(3, 0.2)], dim=2), dict(tolerance=1e-2), 0.01),
]
rows = []
for shape, numerics, end in runs:
    simulation = td.Simulation(model, shape, td.Numerics(**numerics))
    rows += [state.measures for state in simulation.steps(end)]
    if shape.dim == 2 and "step" not in numerics:
        simulation.remesh()
        rows.append(next(simulation.steps(1.0)).measures)
    simulation.close()
if simulation.comm.rank == 0:
    print(json.dumps(rows))
"""

FAILING_SOURCE = """
from mpi4py import MPI
import tumour_dolfinx as td

def source(x, t):
    if t > 0.015 and MPI.COMM_WORLD.rank == 1:
        raise KeyError("mine")
    return 1.0

simulation = td.Simulation(td.Model(1, 1, source), td.Ball(1, 2), td.Numerics(step=0.01))
try:
    list(simulation.steps(1.0))
except KeyError:
    print(simulation.state.t)
"""


@pytest.mark.slow
def test_one_two_and_five_ranks_agree(python):
    serial, *parallel = (json.loads(python(RUNS, ranks=ranks).stdout) for ranks in (1, 2, 5))
    assert abs(serial[2]["centroid_x"]) > 1e-4
    for rows in parallel:
        for row, expected in zip(rows, serial, strict=True):
            assert row == pytest.approx(expected, rel=1e-6, abs=1e-6)


def test_an_error_on_one_rank_reaches_all(python):
    assert python(FAILING_SOURCE, ranks=2, timeout=120).stdout.count("0.01") == 2
