"""PETSc's options that print are switched on and off like any other."""

import pytest

import tumour_dolfinx as td

PRINTS = {
    "ksp_converged_reason": "solve converged due to",
    "ksp_monitor": "KSP Residual norm",
    "ksp_view": "KSP Object",
}


def first_step(petsc):
    numerics = td.Numerics(tolerance=1e-2, petsc=petsc)
    simulation = td.Simulation(td.Model(1, 1, 1), td.Ball(1.0, 2), numerics)
    next(simulation.steps(1))
    simulation.close()


@pytest.mark.filterwarnings("error::tumour_dolfinx.errors.TumourWarning")
@pytest.mark.parametrize("subproblem", ["pressure", "surface", "extension"])
@pytest.mark.parametrize("chosen", PRINTS)
def test_only_the_viewer_that_is_true_prints(capfd, subproblem, chosen):
    first_step({subproblem: {name: name == chosen for name in PRINTS}})
    printed = capfd.readouterr().out
    assert [name for name, words in PRINTS.items() if words in printed] == [chosen]


def test_a_viewer_may_name_a_file(tmp_path):
    first_step({"extension": {"ksp_converged_reason": f"ascii:{tmp_path / 'log.txt'}"}})
    assert PRINTS["ksp_converged_reason"] in (tmp_path / "log.txt").read_text()
