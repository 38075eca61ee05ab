"""Values that are small, or close to 1, and still decide a result. All have closed forms."""

import math

import numpy as np
import pytest
from cases import finished
from scipy.optimize import brentq
from scipy.special import jn_zeros

import tumour_dolfinx as td
from tumour_dolfinx import Dose, Species, Variable
from tumour_dolfinx.errors import TumourWarning
from tumour_dolfinx.settings.formula import parsed
from tumour_dolfinx.stepping.watched import readings

DISK = td.Ball(1.0, 2)
TEN = 10 * td.Numerics.tolerance
PAIR = {"a": Variable("-a", 1), "b": Variable("-2*b", 1)}
SPREAD = {"a": Species(1, "-a", initial=1), "b": Species(1, "-2*b", initial=1)}


def model(growth=0, species=None, doses=(), **variables):
    return td.Model(10, 50, 0, 0, growth, species=species or {}, variables=variables, doses=doses)


def test_a_saturated_formula_needs_its_variable_only_if_it_bends_further_down():
    def leeway(text):
        given, condition = model(p=Variable("-p", 1)), parsed(text, "until", None)
        return readings(given, {"p": 1e-3}, [condition], {})["p"].leeway

    assert leeway("p/(1e-9 + p) - 0.5") == pytest.approx(1)
    assert leeway("p - 0.5") == pytest.approx(499)


@pytest.mark.slow
@pytest.mark.parametrize(("text", "right"), [("p*exp(20)", 1), ("p/(exp(-20) + p)", 0.5)])
def test_a_dose_reads_a_variable_that_has_decayed(text, right):
    given = model(doses=[Dose(20, {"q": text})], p=Variable("-p", 1), q=Variable("0", 1))
    assert finished(given, 21).state.measures["q"] == pytest.approx(right, rel=TEN)


RATIOS = {
    "value": (model(**PAIR, q=Variable(value="b/a^2")), 20),
    "growth": (model("b/a^2/10", **PAIR, q=Variable(value="volume/pi/e")), 10),
    "rate": (model(**PAIR, q=Variable("b/(b + a^2) + 0.5 - q", 1)), 10),
    "integral": (model(0, SPREAD, q=Variable(integral="b/a^2/pi")), 10),
    "of integrals": (
        model(
            0,
            SPREAD,
            A=Variable(integral="a"),
            B=Variable(integral="b"),
            q=Variable("volume*B/A^2 - q", 1),
        ),
        10,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", RATIOS)
def test_a_ratio_of_two_that_have_decayed(kind):
    assert finished(*RATIOS[kind]).state.measures["q"] == pytest.approx(1, rel=TEN)


@pytest.mark.slow
def test_regrowth_of_cells_that_are_one_less_a_species():
    """The living cells obey a logistic law, with a further death rate of 15 up to t = 1."""
    left = 1 / (15 / 14 * math.exp(14) - 1 / 14)
    dead = Species(1, "(15*step(1 - t) - n)*(1 - n)", initial=0)
    row = finished(model(0, {"n": dead}), 1 - math.log(left)).state.measures
    assert 1 - row["mean_n"] == pytest.approx(1 / (2 - left), rel=TEN)


def spared(share):
    dead = Species(carried=True, initial=0)
    return model("1 - n", {"n": dead}, [Dose(0.5, {"n": f"1 - (1 - n)*{share}"})])


@pytest.mark.slow
def test_regrowth_from_just_above_the_rounding_of_a_share():
    row = finished(spared(2e-9), 0.5 - math.log(2e-9)).state.measures
    assert row["volume"] == pytest.approx(2 * math.pi * math.exp(0.5), rel=TEN)


@pytest.mark.slow
@pytest.mark.parametrize(
    "given",
    [spared(3e-10), model(doses=[Dose(0.5, {"n": "1 - 1e-12"})], n=Variable("-n*(1 - n)"))],
)
def test_regrowth_from_within_rounding_warns_once_it_shows(given):
    simulation = td.Simulation(given, DISK)
    for state in simulation.steps(23):
        assert state.t > 10 or simulation.warnings() == []
    assert "1 - n" in simulation.warnings()[0]


def time_to_fill(share):
    """Of a unit disk with a diffusion of 1, whose boundary value has jumped from 0 to 1."""
    rates = jn_zeros(0, 3000) ** 2
    return brentq(lambda t: 1 - 4 * np.sum(np.exp(-rates * t) / rates) - share, 1e-7, 1, xtol=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("initial", "boundary", "until", "delay"),
    [
        (0, 1, "mean_c - 0.1", 0),
        (1, 0, "mean_c - 0.9", 0),
        (0, "step(t - 0.001)", "total/volume - 0.1", 0.001),
    ],
)
def test_an_until_soon_after_a_jump_on_the_boundary(initial, boundary, until, delay):
    species = {"c": Species(1, boundary=boundary, initial=initial)}
    result = td.simulate(model(0, species, total=Variable(integral="c")), DISK, end=10, until=until)
    assert result.summary["warnings"] == []
    assert result.history["t"][-1] == pytest.approx(delay + time_to_fill(0.1), rel=TEN)


@pytest.mark.slow
def test_an_until_within_a_layer_that_no_mesh_resolves_warns():
    given = model(0, {"c": Species(1, boundary="step(t - 2e-6)", initial=0)})
    with pytest.warns(TumourWarning, match="thin layer"):
        td.simulate(given, DISK, end=10, until="mean_c - 0.003")


@pytest.mark.slow
def test_a_dose_reads_a_store_that_has_run_out():
    given = model(doses=[Dose(2, {"q": "2*p"})], p=Variable("-step(p)", 1), q=Variable())
    simulation = finished(given, 3, tolerance=1e-3)
    assert simulation.state.measures["q"] == pytest.approx(0, abs=1e-3)
