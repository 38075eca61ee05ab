"""A snapshot holds all of a run's state, under keys that are written out."""

import dataclasses
import re
from pathlib import Path

import pytest
from cases import advance

import tumour_dolfinx as td
from tumour_dolfinx.adaptivity.monitor import MeshMonitor
from tumour_dolfinx.diagnostics.indicators import Indicators
from tumour_dolfinx.meshing import generate
from tumour_dolfinx.meshing.sizing import Sizing
from tumour_dolfinx.results.checkpoint import read_checkpoint
from tumour_dolfinx.simulation.check import Estimate
from tumour_dolfinx.simulation.history_row import Counts
from tumour_dolfinx.simulation.snapshot import RECORDS
from tumour_dolfinx.stepping.adaptive_steps import AdaptiveSteps
from tumour_dolfinx.stepping.fixed_steps import FixedSteps
from tumour_dolfinx.topology.parts import Topology

DISK = td.Ball(1.0, 2)


@pytest.mark.parametrize(
    ("kind", "records"),
    [
        (Counts, "counts"),
        (Indicators, "indicators"),
        (AdaptiveSteps, "adaptive"),
        (FixedSteps, "fixed"),
        (Sizing, "sizing"),
        (MeshMonitor, "limits mesh"),
        (Topology, "topology"),
        (Estimate, "estimate"),
    ],
)
def test_no_attribute_of_a_record_is_left_out(kind, records):
    stored = {key for record in records.split() for key in RECORDS[record].split()}
    assert stored == {field.name for field in dataclasses.fields(kind)} - {"numerics", "sizing"}


@pytest.mark.slow
def test_every_missing_key_is_an_error_that_names_it():
    model = td.Model(1, 1, 1.5, species={"c": td.Species(1, "-c", initial=1)})
    numerics = td.Numerics(tolerance=1e-2, mesh_size=0.8)
    snapshot = td.Simulation(model, DISK, numerics).snapshot()
    for key in snapshot:
        with pytest.raises(td.InputError, match=re.escape(f'lacks "{key}"')):
            td.Simulation.restore(model, numerics, {k: v for k, v in snapshot.items() if k != key})


@pytest.mark.parametrize("key", ["twin/estimate/share", "twin/counts/steps"])
def test_a_missing_key_of_the_check_is_an_error_too(key):
    model, numerics = td.Model(1, 1, 1.5), td.Numerics(tolerance=1e-2, check=True)
    snapshot = td.Simulation(model, DISK, numerics).snapshot()
    del snapshot[key]
    with pytest.raises(td.InputError, match="lacks"):
        td.Simulation.restore(model, numerics, snapshot)


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize("key", ["control_step", "indicators_rates", "velocity"])
def test_a_key_that_an_old_format_always_had_may_not_be_missing(number, key):
    folder = Path(__file__).parents[1] / "data" / f"format_{number}" / "adaptive" / "checkpoints"
    _, snapshot = read_checkpoint(next(folder.iterdir()))
    del snapshot[key]
    numerics = td.Numerics(tolerance=1e-3, mesh_size=0.5)
    with pytest.raises(td.InputError, match=f'lacks "{key}"'):
        td.Simulation.restore(td.Model(1, 1, 1.5), numerics, snapshot)


def test_a_restored_run_remembers_that_it_could_not_be_remeshed(monkeypatch):
    def fail(*arguments, timeout):
        raise RuntimeError("Mmg gave up")

    model, numerics = td.Model(1, 0.1, 1.5), td.Numerics(tolerance=1e-3)
    simulation = td.Simulation(model, td.Ellipsoid(0.5, 1), numerics)
    monkeypatch.setattr(generate, "isolated", fail)
    advance(simulation, 4)
    assert any("Mmg gave up" in sentence for sentence in simulation.warnings())
    restored = td.Simulation.restore(model, numerics, simulation.snapshot())
    assert restored.warnings() == simulation.warnings()
