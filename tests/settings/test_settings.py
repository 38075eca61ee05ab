"""Model, Numerics and Run check themselves."""

import math
import pickle

import numpy as np
import pytest

from tumour_dolfinx import InputError, Model, Numerics
from tumour_dolfinx.settings.schedule import Run

POINTS = np.array([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]])
GOOD = {Model: {"alpha": 1, "beta": 1, "Q": 1}, Numerics: {}, Run: {"end": 1}}
NOT_NUMBERS = [math.nan, math.inf, True, [1.0], 10**400, 1j]
BAD = [
    (Model, "alpha", [0, -1, "1", None, *NOT_NUMBERS]),
    (Model, "beta", [0, -1, *NOT_NUMBERS]),
    (Model, "mu", [-1e-9, *NOT_NUMBERS]),
    (Model, "Q", [None, lambda x: x, lambda x, y, t: x, *NOT_NUMBERS]),
    (Numerics, "scheme", ["Robust", 1, ["robust"]]),
    (Numerics, "degree", [1, 4, 2.5, "2", *NOT_NUMBERS]),
    (Numerics, "order", [0, 7, *NOT_NUMBERS]),
    (Numerics, "mesh_size", [0, *NOT_NUMBERS]),
    (Numerics, "step", [0, *NOT_NUMBERS]),
    (Numerics, "tolerance", [0, 1e-9, 0.2, *NOT_NUMBERS]),
    (Numerics, "remesh", [1, "false"]),
    (Numerics, "max_unknowns", [0, *NOT_NUMBERS]),
    (Numerics, "petsc", ["lu", {"pc_type": "lu"}, {"pressure": 1}, {"surface": {"a": [1]}}]),
    (Run, "end", [0, -1, *NOT_NUMBERS]),
    (Run, "save_every", [0, 1e-300, *NOT_NUMBERS]),
    (Run, "checkpoint_every", [-1, *NOT_NUMBERS]),
]


@pytest.mark.parametrize(("kind", "key", "values"), BAD, ids=[key for _, key, _ in BAD])
def test_bad_value_is_one_mistake_that_names_its_key(kind, key, values):
    for value in values:
        with pytest.raises(InputError) as caught:
            kind(**GOOD[kind] | {key: value})
        (problem,) = caught.value.problems
        assert problem.startswith(f"{kind.__name__.lower()}.{key}")


def test_numpy_numbers_become_plain_ones():
    numerics = Numerics(degree=np.int64(3), step=np.float32(0.5), max_unknowns=2e6)
    assert repr(numerics) == repr(Numerics(degree=3, step=0.5, max_unknowns=2_000_000))


@pytest.mark.parametrize(
    "source",
    [
        "x + 10*z + t",
        lambda x, t: x[0] + 10 * x[2] + t,
        lambda x, y, z, t: x + 10 * z + t,
        lambda x, t, slope=10, unused=0: x[0] + slope * x[2] + t,
    ],
)
def test_source_in_space_and_in_the_plane(source):
    model = Model(1, 1, source)
    assert model.source(POINTS, 0.5).tolist() == [31.5, 64.5]
    assert model.source(POINTS[:, :2], 0.5).tolist() == [1.5, 4.5]
    assert model.source(POINTS[:0], 0.5).shape == (0,)


@pytest.mark.parametrize("source", [2, "2", lambda x, t: 2 if t > 0 else 0])
def test_one_value_serves_all_points(source):
    assert Model(1, 1, source).source(POINTS, 1).tolist() == [2.0, 2.0]


@pytest.mark.parametrize("source", [lambda x, t: x, lambda x, t: None, lambda x, t: 1j * x[0]])
def test_function_with_a_wrong_answer(source):
    with pytest.raises(InputError, match="must return one real number"):
        Model(1, 1, source).source(POINTS, 0)


def test_function_cannot_move_the_points():
    def careless(x, t):
        x *= 0
        return 1

    points = POINTS.copy()
    Model(1, 1, careless).source(points, 0)
    assert (points == POINTS).all()


def test_used_model_can_be_sent_to_another_process():
    model = Model(1, 2, "step(x - 2)")
    model.source(POINTS, 0)
    assert pickle.loads(pickle.dumps(model)).source(POINTS, 0).tolist() == [0, 1]
