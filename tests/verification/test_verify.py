"""`tumour-dolfinx verify`."""

import re

import pytest

from tumour_dolfinx.batches.workers import in_order
from tumour_dolfinx.cli.main import main
from tumour_dolfinx.errors import RunStopped
from tumour_dolfinx.levels import bdf
from tumour_dolfinx.verification.growth import Growth


def numbers(text):
    return [float(word) for word in re.findall(r"-?\d+\.\d+(?:e-\d+)?", text)]


@pytest.mark.slow
def test_the_table_has_errors_orders_and_rates(cli):
    table = cli("verify", "--quick", "--jobs", 2).stdout
    assert re.search(r"^robust 2D P3 mu=1( +\d\.\de-0\d \([23]\.\d\d\)){6}$", table, re.MULTILINE)
    assert re.search(r"^published 2D BDF2( +\d\.\de-0\d \([12]\.\d\d\)){6}$", table, re.MULTILINE)
    assert re.search(r"l=3 mu=0.5 decaying( +-0.43\d+){2} +-0.43243 +0.\d\d%$", table, re.MULTILINE)
    assert re.search(r"^2D P2( +\d\.\de-0\d \([12]\.\d\d\)){4}$", table, re.MULTILINE)
    assert table.endswith("Passed: all 16 studies.\n")


@pytest.mark.slow
@pytest.mark.parametrize("topic", ["growth", "space", "surroundings"])
def test_two_ranks_print_the_same_table(cli, capsys, topic):
    assert main(["verify", topic, "--quick", "--jobs", "1"]) == 0
    parallel = cli("verify", topic, "--quick", ranks=2).stdout
    assert numbers(parallel) == pytest.approx(numbers(capsys.readouterr().out), rel=0.01)


@pytest.mark.slow
def test_a_solver_that_loses_an_order_fails(monkeypatch, capsys):
    derivative = bdf.derivative
    monkeypatch.setattr(bdf, "derivative", lambda times, t: derivative(times[:1], t))
    assert main(["verify", "time", "--quick", "--jobs", "1"]) == 1
    table = capsys.readouterr().out
    assert table.count("SHORT") == 4 and "FAILED: 4 of 4" in table
    assert "time, robust BDF2: radius" in table


def test_a_run_that_stops_fails_its_study_and_no_other(monkeypatch, capsys):
    measure = Growth.__call__

    def stop_if_growing(study):
        if study.growing:
            raise RunStopped("diverged", "it blew up.")
        return measure(study)

    monkeypatch.setattr(Growth, "__call__", stop_if_growing)
    assert main(["verify", "growth", "--quick", "--jobs", "1"]) == 1
    table = capsys.readouterr().out
    assert "it blew up." in table and "FAILED: 1 of 2" in table


@pytest.mark.parametrize(
    ("words", "cure"), [(["spcae"], 'Did you mean "space"?'), (["--jobs", "0"], "--jobs must")]
)
def test_bad_input(capsys, words, cure):
    assert main(["verify", *words]) == 2
    assert cure in capsys.readouterr().err


def test_results_are_put_back_in_order():
    assert list(in_order(iter([(2, "c"), (0, "a"), (3, "d"), (1, "b")]))) == list("abcd")
