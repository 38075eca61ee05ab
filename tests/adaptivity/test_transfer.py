"""A field of one's own goes through remeshes and checkpoints."""

from functools import cached_property

import numpy as np
import pytest
from cases import advance

import tumour_dolfinx as td
from tumour_dolfinx.levels.history import Level
from tumour_dolfinx.settings.fields import PAPERS_FIELDS, Field
from tumour_dolfinx.stepping import schemes


class Aging(td.Model):
    """Each node of the mesh has an age, which is no species."""

    @cached_property
    def fields(self):
        return (*PAPERS_FIELDS, Field("age", "bulk"))


class AgingScheme(schemes.RobustScheme):
    def step(self, past):
        age = (1 + past.memory("age")) / past.lead
        return Level(past.t, super().step(past).values | {"age": age})

    def level_of(self, t, given, *limits):
        return super().level_of(t, {"age": 2 + given["position"][:, 0], **given}, *limits)


def test_a_bulk_field_that_is_no_species_survives_a_remesh_and_a_resume(monkeypatch):
    monkeypatch.setitem(schemes.SCHEMES, "robust", AgingScheme)
    model, numerics = Aging(1, 1, 1.5), td.Numerics()
    simulation = td.Simulation(model, td.Ball(1.0, 2), numerics)
    advance(simulation, 0.2)
    simulation.remesh()
    advance(simulation, 0.3)
    simulation = td.Simulation.restore(model, numerics, simulation.snapshot())
    advance(simulation, 0.5)
    frame = simulation.state.frame()
    first_x = frame.mesh.points[:, 0] / (3 - 2 * np.exp(-0.25))  # the nodes of a disk move radially
    assert simulation.remeshes == 1
    assert frame.bulk["age"] == pytest.approx(2.5 + first_x, abs=3e-4)
