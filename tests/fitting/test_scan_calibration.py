"""Intervals and chances are as sure as they say, on seeded tumours with outlines that err."""

import warnings

import nrrd
import numpy as np
import pytest
from phantoms import KEYS, Phantom

import tumour_dolfinx as td


def judged(phantom, folder):
    """Every third has all three keys free, which one later scan hardly tells apart."""
    case = phantom.case(folder, keys=KEYS[:: 2 if phantom.seed % 3 else 1])
    with warnings.catch_warnings(action="ignore"):
        fit = td.fit(case, jobs=1, progress=False)
        path = fit.export(folder / "map.nrrd", phantom.times[2], overwrite=True, jobs=1)
    chances, truth = nrrd.read(str(path))[0], phantom.depths(2) > 0
    given = {key: one for key, one in fit.parameters.items() if one["low"] is not None}
    is_even = (chances > 0.3) & (chances < 0.7)
    return {
        "held": sum(one["low"] < phantom.truth[key] < one["high"] for key, one in given.items()),
        "intervals": len(given),
        "undetermined": len(fit.undetermined),
        "even and tumour": truth[is_even].sum(),
        "even": is_even.sum(),
        "missed": np.sum(chances[truth] < 0.025),
        "tumour": truth.sum(),
        "warned of a miss": any("misses" in one for one in fit.summary["warnings"]),
    }


@pytest.mark.slow
def test_forty_tumours_in_the_plane_and_eight_in_space(tmp_path):
    """It takes about a quarter of an hour."""
    rows = []
    for dim, count in (2, 40), (3, 8):
        rows += [judged(Phantom.drawn(dim, 100 + seed), tmp_path) for seed in range(count)]
        print(dim, {key: sum(row[key] for row in rows[-count:]) for key in rows[0]}, flush=True)
    total = {key: sum(row[key] for row in rows) for key in rows[0]}
    assert total["held"] >= 0.85 * total["intervals"] and total["intervals"] > 80
    assert 0.3 < total["even and tumour"] / total["even"] < 0.7
    assert total["missed"] < 0.01 * total["tumour"]
    assert total["warned of a miss"] <= 4
