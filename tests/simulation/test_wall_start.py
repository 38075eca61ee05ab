"""A tumour that starts beyond its wall is trimmed or refused."""

import json
from dataclasses import replace

import nibabel
import numpy as np
import pytest

import tumour_dolfinx as td
from tumour_dolfinx.errors import InputError
from tumour_dolfinx.geometry.curved_mesh import boundary_quadrature
from tumour_dolfinx.geometry.recovery import recover

DISK, COARSE = td.Ball(1.0, dim=2), td.Numerics(tolerance=1e-3)


def first_frame(wall, shape=DISK, numerics=COARSE, **keys):
    simulation = td.Simulation(td.Model(1, 0.5, 1, wall=wall, **keys), shape, numerics)
    simulation.close()
    return simulation.state.frame(), [note for note in simulation.notes if "trimmed" in note]


def rim_of(frame):
    mesh = frame.mesh
    return boundary_quadrature(mesh.points, mesh.facets, mesh.degree)[0].reshape(-1, mesh.dim)


def assert_consistent(frame):
    """The normal and the curvature are those of the mesh's own boundary."""
    own, curvature = recover(frame.mesh, 2), frame.boundary["curvature"]
    assert np.abs(own.normal - frame.boundary["normal"]).max() < 0.02
    assert np.abs(own.curvature - curvature).mean() < 0.05 * np.abs(curvature).mean()


def save_mask(path, inside, voxel=0.2):
    x, y, z = voxel * (np.indices((21, 21, 21)) - 10)
    affine = np.diag([voxel, voxel, voxel, 1])
    affine[:3, 3] = -10 * voxel
    nibabel.save(nibabel.Nifti1Image(inside(x, y, z).astype(np.uint8), affine), path)
    return path


def test_a_slight_overlap_is_trimmed_and_the_rest_keeps_its_shape():
    frame, (note,) = first_frame("7*(x - 0.991)", numerics=td.Numerics())
    rim = rim_of(frame)
    assert "0.009 beyond model.wall at (1, 0)" in note
    assert rim[:, 0].max() == pytest.approx(0.991, abs=1e-3)
    assert np.hypot(*rim[rim[:, 0] < 0.8].T) == pytest.approx(1, abs=1e-4)
    assert frame.boundary["curvature"].min() < 0.1
    assert_consistent(frame)


def test_a_shape_that_touches_is_left_as_it_is():
    frame, notes = first_frame("x - 0.999")
    assert notes == []
    assert np.array_equal(frame.mesh.points, DISK.initial_mesh(COARSE).mesh.points)


@pytest.mark.parametrize(
    ("wall", "words"),
    [
        ("x^3 - 0.125", r"cuts through .* 0\.5 beyond it at \(1, 0\)\. Only 0.01 .* Move the wall"),
        ("y - 0.985", r"reaches 0\.015 beyond"),
        ("2 - r", "100% of the tumour outside.* sign"),
        ("sqrt(x + 0.9) - 3", r"not a number at \(-0\.9"),
        ("0.001 - sqrt((x - 0.3)^2 + y^2)", r"a part inside the tumour, 0\.7.* at \(0\.[23]"),
    ],
)
def test_more_is_refused(wall, words):
    with pytest.raises(InputError, match=f"model.wall .*{words}"):
        first_frame(wall)


@pytest.mark.slow
def test_a_frame_may_rest_in_a_wall_and_keeps_its_species_when_trimmed():
    def species(initial):
        on = {"c": "bulk", "b": "boundary"}
        return {name: td.Species(1.0, initial=initial, on=on[name]) for name in on}

    frame = replace(first_frame(None, species=species("2 + x + y"))[0], t=3.0)
    for wall, its_own in ("x - 0.994", None), ("x - 0.98", "x - 0.98"):
        same, notes = first_frame(wall, replace(frame, wall=its_own))
        assert notes == [] and rim_of(same)[:, 0].max() > 0.999
    new, notes = first_frame("x - 0.991", frame, species=species(0))
    assert len(notes) == 1 and new.t == 3 and rim_of(new)[:, 0].max() < 0.993
    exact = 2 + new.mesh.points.sum(axis=1)
    assert new.bulk["c"] == pytest.approx(exact, abs=1e-3)
    assert new.boundary["b"] == pytest.approx(exact[new.mesh.boundary_nodes], abs=0.01)


@pytest.mark.slow
def test_a_branch_refuses_a_wall_through_the_tumour(tmp_path):
    model = td.Model(1, 0.5, 1, wall="x - a", parameters={"a": 2})
    td.simulate(model, DISK, COARSE, end=1e-3, output=tmp_path / "a")
    for change in "model.parameters.a=0.9", 'model.wall="y - 0.9"':
        with pytest.raises(InputError, match=r"model.wall cuts .* goes on from t = 0\.001"):
            td.resume(tmp_path / "a", end=1, output=tmp_path / "b", overrides=[change])
    wider = ["model.parameters.a=1.5"]
    assert (
        td.resume(tmp_path / "a", end=2e-3, output=tmp_path / "b", overrides=wider).times[-1] > 1e-3
    )


@pytest.mark.slow
def test_a_scan_is_trimmed_by_up_to_a_voxel_and_runs(tmp_path):
    ball = save_mask(tmp_path / "ball.nii", lambda x, y, z: x**2 + y**2 + z**2 < 1.01)
    shape = td.read_shape(ball, scale=2)
    frame, notes = first_frame("z - 1.7", shape, td.Numerics())
    assert len(notes) == 1 and rim_of(frame)[:, 2].max() == pytest.approx(1.7, abs=4e-3)
    assert_consistent(frame)
    result = td.simulate(td.Model(1, 0.5, 1, wall="z - 1.7"), shape, COARSE, end=0.2)
    assert result.status == "finished" and result.summary["warnings"] == []
    with pytest.raises(InputError, match=r"Only 0\.4 \(the resolution of the files\)"):
        first_frame("z - 1.5", shape)


@pytest.mark.slow
def test_the_voxels_of_a_wall_count_too(tmp_path):
    room = save_mask(tmp_path / "room.nii", lambda x, y, z: (x**2 + y**2 + z**2 < 3) & (z < 0.9))
    frame, notes = first_frame({"file": room}, td.Ball(1.05))
    assert len(notes) == 1 and abs(frame.wall_at(rim_of(frame)).max()) < 2e-3


RANKS = """
import json
import tumour_dolfinx as td

found = []
for wall in "x - 0.991", "x - 0.5":
    try:
        simulation = td.Simulation(td.Model(1, 0.5, 1, wall=wall), td.Ball(1, dim=2))
        found += [simulation.state.measures["volume"], *simulation.notes]
    except td.InputError as error:
        found.append(str(error))
print(json.dumps(found), flush=True)
"""


@pytest.mark.slow
def test_all_ranks_trim_and_refuse_alike(python):
    serial = json.loads(python(RANKS).stdout)
    lines = python(RANKS, ranks=2).stdout.replace("][", "]\n[").split("\n")
    assert "trimmed" in serial[-2] and "cuts through" in serial[-1]
    assert [json.loads(line) for line in lines if line] == [pytest.approx(serial)] * 2
