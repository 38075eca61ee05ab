"""Changes that a resumed run accepts, but that cannot act on it."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..case.tables import to_table
from ..settings.dose import Dose
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..settings.schedule import SAME_TIME, Run, until_formula

type Table = Mapping[str, Any]


def idle_changes(
    old: Mapping[str, Table], t: float, model: Model, numerics: Numerics, run: Run
) -> Iterator[str]:
    """A sentence for each, given the tables of a checkpoint at time t and the new settings."""
    yield from _of_model(old["model"], t, model, run)
    keeps_mesh = not numerics.remeshes and numerics.degree == old["numerics"]["degree"]
    if keeps_mesh and numerics.mesh_size != old["numerics"].get("mesh_size"):
        yield (
            "The new numerics.mesh_size has no effect, since this run keeps its mesh. Set "
            'numerics.scheme = "robust" and numerics.remesh = true, or start a new run.'
        )
    added = set(run.save_at or ()) - set(old["run"].get("save_at") or ())
    if past := [time for time in added if time < t * (1 - SAME_TIME)]:
        yield (
            f"run.save_at holds {min(past):g}, which is before the checkpoint at t = {t:.6g}, and "
            "has no effect. Start a new run to save a frame there."
        )
    known, before = to_table(model).items(), to_table(Model(1, 1, 1)) | dict(old["model"])
    if run.end <= t * (1 + SAME_TIME) and (
        changed := [k for k, v in known if k != "units" and before[k] != v]
    ):
        yield (
            f"The new model.{changed[0]} has no effect, since the run is at its end, t = {t:.6g}. "
            "Give a later --end (end= in Python)."
        )


def _of_model(old: Table, t: float, model: Model, run: Run) -> Iterator[str]:
    unread = set()
    for name, species in model.species.items():
        before = old.get("species", {}).get(name)
        if before is None or before["on"] != species.on:  # it is new, and starts afresh
            continue
        unread.add(key := f"species.{name}.initial")
        if not species.steady and (species.initial or 0) != (before.get("initial") or 0):
            yield (
                f"The new model.{key} has no effect, since {name} goes on from its values at "
                f"t = {t:.6g}. To start it afresh, give it another name or start a new run."
            )
    for name, variable in model.variables.items():
        if (before := old.get("variables", {}).get(name)) is None or not variable.has_memory:
            continue
        unread.add(key := f"variables.{name}.initial")
        if (variable.initial or 0) != before.get("initial", 0):
            yield (
                f"The new model.{key} has no effect, since {name} goes on from its value at "
                f"t = {t:.6g}. To change it now, add a dose at that time."
            )
    earlier = {time for dose in old.get("doses", ()) for time in Dose.from_table(dose, "").times}
    times = (time for dose in model.doses for time in dose.times)
    if past := [time for time in times if time < t * (1 - SAME_TIME) and time not in earlier]:
        yield (
            f"model.doses holds the new time {min(past):g}, which is before the checkpoint at "
            f"t = {t:.6g}, and has no effect. Start a new run to give a dose there."
        )
    for name, one in model.maps.items():
        if name not in model.lasting_maps and one.table() != old.get("maps", {}).get(name):
            keys = (key for key in model.equations.given if key not in unread)
            if not any(name in model.equations.maps_in(model.equations.given[k]) for k in keys):
                yield (
                    f"The new model.maps.{name} has no effect but on pictures, since no formula "
                    f"that is read after t = {t:.6g} uses it."
                )
    formulas = [one.formula for key, one in model.quantities.items() if key not in unread]
    formulas += [formula for dose in model.doses for formula in dose.formulas]
    formulas += [until_formula(run.until)] if run.until else []
    used = {name for formula in formulas for name in formula.variables}
    for name, value in model.parameters.items():
        if name not in used and value != old.get("parameters", {}).get(name):
            yield (
                f"The new model.parameters.{name} has no effect, since no formula that is read "
                f"after t = {t:.6g} uses it. Check its name, or start a new run if it serves a "
                "species' initial."
            )
