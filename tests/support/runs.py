"""A tiny run with no symmetry, for the tests of results and checkpoints."""

import numpy as np
import pyvista

import tumour_dolfinx as td

MODEL = td.Model(alpha=2, beta=0.5, Q="1.5 + 0.3*x + 0.2*y*cos(t)", mu=0.1)
SHAPE = td.Ellipsoid(1.0, 0.8)
NUMERICS = td.Numerics(mesh_size=0.3, step=0.01, order=2, tolerance=1e-2)
COMPARED = ["t", "volume", "area", "centroid_x", "centroid_y", "mean_boundary_pressure", "dofs"]

CASE = f"""
[model]
alpha = 2
beta = 0.5
mu = 0.1
Q = "{MODEL.Q}"
[shape]
radii = [1.0, 0.8]
[numerics]
mesh_size = 0.3
step = 0.01
order = 2
tolerance = 1e-2
[run]
end = 0.2
save_every = 0.05
"""


def run(output=None, model=MODEL, numerics=NUMERICS, **options):
    options = {"end": 0.2, "save_every": 0.05} | options
    return td.simulate(model, SHAPE, numerics, output=output, **options)


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def assert_same_run(folder, unbroken, tolerance=1e-6):
    """The folder holds the unbroken run's history and series, with no gap, repeat or litter."""
    result = td.load(folder)
    assert result.status == "finished"
    assert result.summary["steps"] == unbroken.summary["steps"]
    for name in COMPARED:
        expected = unbroken.history[name]
        np.testing.assert_allclose(
            result.history[name], expected, tolerance, tolerance, err_msg=name
        )
    for part in ("bulk", "boundary"):
        assert pyvista.get_reader(folder / f"{part}.pvd").time_values == list(unbroken.times)
    assert len(list((folder / "frames").iterdir())) == 2 * len(unbroken.times)
    for frame, expected in zip(result.frames, unbroken.frames, strict=True):
        assert frame.t == expected.t
        volumes = frame.mesh.volume_and_area(), expected.mesh.volume_and_area()
        np.testing.assert_allclose(*volumes, tolerance)
    assert not list(folder.rglob("*.unfinished"))
