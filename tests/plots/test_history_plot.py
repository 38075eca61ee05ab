"""The plot of the history: its panels, and the marks of doses."""

import numpy as np
import pytest

import tumour_dolfinx as td
from tumour_dolfinx.plots.doses import with_jumps

T = np.linspace(0, 4, 41)


def panels(columns, **summary):
    own = ("volume", "area", "mean_boundary_pressure", "dofs", "step", "volume_defect")
    history = {"t": T} | dict.fromkeys(own, 1 + T) | columns
    figure = td.Result(history, {"dim": 3, **summary}, T[:1], []).plot_history().figure
    return {axes.get_title("left"): axes for axes in figure.axes}


def test_the_summary_and_not_the_spelling_says_what_a_column_is():
    variables = ["mean_radius", "x_defect", "volume_error"]
    columns = {name: T * n for n, name in enumerate([*variables, "mean_c", "mean_c_error"], 2)}
    columns["mean_gone"] = np.where(T < 2, T, np.nan)
    found = panels(columns, species=["c"], variables=variables)
    assert list(found)[3:-3] == ["mean of c", *variables, "mean_gone"]
    for name in variables:
        assert found[name].lines[0].get_ydata() == pytest.approx(columns[name])
    assert [line.get_label() for line in found["error indicators"].lines] == ["volume"]
    assert (len(found["volume"].collections), len(found["mean of c"].collections)) == (0, 1)


def test_doses_are_marked_once_and_what_they_set_jumps_at_their_time():
    plasma = np.where(T > 1, np.exp(1 - T), 0)
    found = panels({"plasma": plasma}, variables=["plasma"], doses=[1.0, 1.0, 2.5, 4.0])
    for axes in found.values():
        assert axes.collections[-1].get_offsets()[:, 0].tolist() == [1, 2.5, 4]
    line = found["plasma"].lines[0].get_xydata()
    assert len(line) == len(T) + 1  # the other doses leave it alone
    assert line[10:13] == pytest.approx(np.array([[1, 0], [1, plasma[11]], [1.1, plasma[11]]]))


def test_a_jump_needs_a_dose_at_its_row():
    values = (T > 1.05).astype(float)
    assert len(with_jumps(T, values, np.array([0.95, 1.1]))[0]) == len(T)
    assert len(with_jumps(T, values, np.array([1 + 1e-15]))[0]) == len(T) + 1


def test_ten_thousand_doses_get_few_marks_and_their_count():
    axes = panels({}, doses=np.linspace(1, 2, 10_000).tolist())["volume"]
    marks = axes.collections[-1].get_offsets()[:, 0]
    assert len(marks) < 200 and (marks.min(), marks.max()) == pytest.approx((1, 2), abs=0.01)
    assert "10,000" in axes.get_legend().get_texts()[0].get_text()
