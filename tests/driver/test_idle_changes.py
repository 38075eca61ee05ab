"""A branch says so when one of its changes cannot act."""

import warnings

import pytest

import tumour_dolfinx as td
from tumour_dolfinx.errors import TumourWarning

SPECIES = {"c": td.Species(1, "-k*c", initial="c0"), "s": td.Species(1, boundary=1, steady=True)}
MODEL = td.Model(1, 1, 1.5, parameters={"k": 1, "c0": 1}, species=SPECIES)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    numerics, folder = td.Numerics(tolerance=1e-2, remesh=False), tmp_path_factory.mktemp("source")
    return td.simulate(MODEL, td.Ball(1.0, 2), numerics, end=0.01, output=folder).folder


@pytest.mark.parametrize(
    ("changes", "keys"),
    [
        ("model.species.c.initial=5", ["model.species.c.initial"]),
        ("model.species.c.initial=none", ["model.species.c.initial"]),
        ("model.species.s.steady=false model.species.s.initial=2", ["model.species.s.initial"]),
        ("model.parameters.c0=5", ["model.parameters.c0"]),
        ("model.parameters.kk=5", ["model.parameters.kk"]),
        ("numerics.mesh_size=0.2", ["numerics.mesh_size"]),
        ("run.save_at=[0.005]", ["run.save_at"]),
        ("model.Q=1 run.end=0.01", ["model.Q"]),
        ("model.parameters.k=5 run.save_at=[0.015]", []),
        ("numerics.mesh_size=0.2 numerics.remesh=true", []),
        ("model.species.c.on=boundary model.species.c.initial=2*c0 model.parameters.c0=5", []),
    ],
)
def test_a_branch_warns_of_just_the_changes_that_it_ignores(source, tmp_path, changes, keys):
    with warnings.catch_warnings(record=True, action="always", category=TumourWarning) as caught:
        branch = td.resume(source, output=tmp_path, overrides=["run.end=0.02", *changes.split()])
    said = [str(one.message) for one in caught if "has no effect" in str(one.message)]
    assert branch.status == "finished"
    assert all(one.filename == __file__ for one in caught if str(one.message) in said)
    assert all(key in sentence for key, sentence in zip(keys, said, strict=True))
