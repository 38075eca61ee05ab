"""Intervals and forecasts over many seeded cohorts. With -s, each test prints its figures."""

import numpy as np
import pytest
from reference.cohorts import CENTRE, KEYS, SPREAD, case_of, cohort, forecast_error

import tumour_dolfinx as td

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::tumour_dolfinx.errors.TumourWarning"),
]


def fit(folder, seed, **keys):
    return td.fit(case_of(folder / "a.csv", cohort(seed)[1], **keys), jobs=1, progress=False)


def test_the_intervals_of_the_centres_hold_the_truth(tmp_path):
    fits = [fit(tmp_path, seed, population=KEYS).parameters for seed in range(100)]
    low, high, spread = (
        np.array([[one[key][name] for key in KEYS] for one in fits], float)
        for name in ("low", "high", "spread")
    )
    truth = np.array([np.exp(CENTRE[0]), *CENTRE[1:]])
    counts = ((low < truth) & (truth < high)).sum(axis=0)
    print("held", counts, "mean spreads over the true ones", spread.mean(axis=0) / SPREAD)
    assert (counts >= 88).all() and (counts < 100).all()
    np.testing.assert_allclose(spread.mean(axis=0), SPREAD, 0.15)


def test_a_population_forecasts_as_well_as_em_and_better_than_separate_fits(tmp_path):
    def errors(count, kind):
        fits = (fit(tmp_path, seed, hold_out=3, **{kind: KEYS}) for seed in range(count))
        return np.array([one.held_out["rmse"] for one in fits])

    ours, separate = errors(100, "population"), errors(5, "each")
    reference = np.mean([forecast_error(cohort(seed)[1], 4) for seed in range(100)])
    print("forecast", ours.mean(), "by EM", reference, "by separate fits", separate)
    assert ours.mean() == pytest.approx(reference, rel=0.1)
    assert (ours[:5] < separate).all()
