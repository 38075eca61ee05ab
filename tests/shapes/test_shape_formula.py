"""`shape.formula` and `shape.bounds`."""

import math

import pytest

import tumour_dolfinx as td
from tumour_dolfinx.case.shape_table import plan_shape

BOX = [[-3, 3], [-2, 2]]


def test_a_formula_gives_its_shape_and_its_table(tmp_path):
    shape = td.read_shape(formula="abs(hypot(x/2, y) - 0.7) - 0.3", bounds=BOX, scale=2)
    again = plan_shape(shape.table(), tmp_path)()
    assert again.table() == shape.table()
    volume, _ = again.initial_mesh(td.Numerics()).mesh.volume_and_area()
    assert volume == pytest.approx(4 * 2 * math.pi * (1 - 0.4**2), rel=1e-5)


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ({"formula": "r - 1"}, "shape.bounds must give"),
        ({"formula": "r - 1", "bounds": [[1, -1], [-2, 2]]}, "shape.bounds must give"),
        ({"formula": "r - t", "bounds": BOX}, "shape.formula.*'t' is not known"),
        ({"formula": "__import__('os')", "bounds": BOX}, "not a known function"),
        ({"formula": 1, "bounds": BOX}, "shape.formula must be text"),
        ({"formula": "r - z", "bounds": BOX}, "uses z"),
        ({"formula": "r + 1", "bounds": BOX}, "shape.formula is negative nowhere"),
        ({"formula": "r - 2.5", "bounds": BOX}, "edge of its bounds"),
        ({"formula": "log(x)", "bounds": BOX}, "is NaN"),
        ({"formula": "r - 1", "bounds": BOX, "label": 1}, "shape.label goes with shape.file"),
        ({"formula": "r - 1", "bounds": BOX, "radius": 1}, "Keep one"),
        ({"radius": 1, "bounds": BOX}, "shape.bounds goes with shape.formula"),
    ],
)
def test_mistakes_are_named(tmp_path, table, complaint):
    with pytest.raises(td.InputError, match=complaint.replace("'", ".")):
        plan_shape(table, tmp_path)()


def test_the_command_line_takes_a_formula_on_two_ranks(tmp_path, cli):
    (tmp_path / "case.toml").write_text(
        "model = {alpha = 1, beta = 1, Q = 0.5}\nrun = {end = 0.01}\n"
        'shape = {formula = "min(hypot(x, y), 2) - 1", bounds = [[-2, 2], [-2, 2]]}'
    )
    cli("run", "case.toml", "--output", "out", ranks=2)
    assert td.load(tmp_path / "out").history["volume"] == pytest.approx(math.pi, rel=1e-3)
    assert "formula = " in (tmp_path / "out" / "case.toml").read_text()
