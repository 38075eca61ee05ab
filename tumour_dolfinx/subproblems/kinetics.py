"""All that a model adds to the paper's, solved together with the pressure.

One sweep takes the variables with a rate, the species, the integrals and the pressure in turn. That
is exact unless a later one acts on an earlier one. Then sweeps are repeated until they agree.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import TINY
from ..domain.domain import Domain
from ..errors import ModelFails
from ..fixed_point import Anderson
from ..levels.history import Level, Past
from ..parallel import extremes, summed
from ..settings.model import Model
from .integrals import integrals
from .named_values import Values
from .pressure_feedback import PressureFeedback, Solve
from .species import SpeciesProblem
from .variables import Rates, with_variables

_ACCURACY = 0.02  # over the tolerance; the species' own solves are not much better
_SWEEPS = 40

type Sweep = Callable[[Level, bool], Level]  # from a guess, which may be the first


class Kinetics:
    """Every method is collective."""

    def __init__(
        self,
        domain: Domain,
        model: Model,
        species: SpeciesProblem | None,
        feedback: PressureFeedback,
        tolerance: float,
    ) -> None:
        self._domain, self._model, self._tolerance = domain, model, tolerance
        self._species, self._feedback = species, feedback
        self._integrals, self._looped = model.acting_integrals, _acting_back(model)
        self._rates = [name for name in model.kinetics if name in model.variables]
        self._sizes: dict[str, float] = {}

    def step(self, past: Past, geometry: Values, solve: Solve) -> Level:
        """The level on the extrapolated mesh, with what `solve` finds beside the pressure."""
        model = self._model
        names = [*model.kinetics, *self._integrals]
        names += ["pressure"] * (model.feels_pressure or bool(model.carried))
        values = {n: past.latest(n) for n, one in model.variables.items() if one.has_memory}
        values |= {name: past.extrapolated(name) for name in names}
        guess = Level(past.t, values | dict(geometry), past.limits)
        if self._species is not None:
            self._species.take(past, guess)

        def with_rates(level: Level) -> Level:
            if not self._rates:
                return level
            own = {name: past.limits[name] for name in self._rates}  # a poor try leaves no trace
            known = replace(level, limits={**level.limits, **own})
            return Rates(self._domain, model, past, known, self._tolerance).solved()

        def sweep(tried: Level, is_first: bool) -> Level:
            level = with_rates(tried)
            if self._species is not None:
                found, limits = self._species.step(past, level, is_first)
                level = replace(level.changed(found), limits=limits)
            level = self._with_integrals(level)
            if late := [name for name in self._integrals if name not in self._looped]:
                # No species has used the variables that these drive, so those are taken again.
                again = with_rates(tried.changed({name: level.values[name] for name in late}))
                limits = {**level.limits, **{name: again.limits[name] for name in self._rates}}
                level = replace(
                    level.changed({n: again.values[n] for n in self._rates}), limits=limits
                )
            return self._feedback.solved(level, solve, is_near=True)

        return self._agreed(guess, sweep)

    def complete(self, given: Level, solve: Solve) -> Level:
        """With all that the level lacks, and with what follows from the rest solved for afresh."""
        model, species = self._model, self._species
        steady = [name for name, one in model.species.items() if one.steady]
        is_known = all(name in given.values and name in given.limits for name in steady)
        level = with_variables(self._domain, model, given, self._tolerance)
        guesses = {name: np.zeros(1) for name in self._integrals}
        if model.feels_pressure:  # a tumour at rest has this pressure
            bend = self._domain.boundary.nodes.root_mean_square(level.curvature)
            guesses["pressure"] = np.full(len(level.position), model.beta * bend / model.alpha)
        level = level.changed(guesses | level.values)
        level = level if species is None else species.started(level)

        def sweep(level: Level, is_first: bool) -> Level:
            if species is not None:
                found, limits = species.complete(level, is_known or not is_first)
                level = replace(level.changed(found), limits=limits)
            return self._feedback.solved(self._with_integrals(level), solve, not is_first)

        return self._agreed(self._with_integrals(level), sweep)

    def _with_integrals(self, level: Level) -> Level:
        found = integrals(self._domain, self._model, level, self._integrals)
        self._sizes = {name: one.size for name, one in found.items()}
        return level.changed({name: np.array([one.value]) for name, one in found.items()})

    def _change(self, old: Level, new: Level) -> float:
        """The largest relative one, in a species or a variable with a rate."""
        changes = [
            np.abs(new.values[name] - old.values[name]) / new.limits[name].scale(new.values[name])
            for name in self._model.kinetics
        ]
        return extremes(self._domain.comm, np.concatenate([[0], *changes]))[1]

    def _agreed(self, guess: Level, sweep: Sweep) -> Level:
        level, comm, names = sweep(guess, True), self._domain.comm, self._looped
        if not names:
            return level
        sizes = self._sizes | {n: max(self._sizes[n], abs(guess.values[n][0])) for n in self._sizes}
        if "pressure" in names:
            sizes["pressure"] = self._feedback.limits(level).size
        counts = summed(comm, np.array([len(level.values[name]) for name in names]))
        scales = [(sizes[n] + TINY) * count**0.5 for n, count in zip(names, counts, strict=True)]
        anderson, before = Anderson(partial(summed, comm)), None
        for _ in range(_SWEEPS):
            images = [level.values[name] for name in names]
            gaps = [
                (new - guess.values[n]) / s for n, new, s in zip(names, images, scales, strict=True)
            ]
            errors = np.sqrt(summed(comm, np.array([gap @ gap for gap in gaps])))
            # A poor first guess may have given far larger integrals than these.
            shrunk = [
                min((self._sizes.get(n, sizes[n]) + TINY) / (sizes[n] + TINY), 1) for n in names
            ]
            allowed = _ACCURACY * self._tolerance
            if np.all(errors < allowed * np.array(shrunk)):
                return level
            if (
                errors.max() < allowed
                and before is not None
                and self._change(before, level) < allowed / 4
            ):
                return level
            tried = anderson.next(np.concatenate(images), np.concatenate(gaps))
            parts = np.split(tried, np.cumsum([len(image) for image in images])[:-1])
            guess = level.changed(dict(zip(names, parts, strict=True)))
            before, level = level, sweep(guess, False)
        raise ModelFails(
            "diverged",
            f"no value of {names[int(errors.argmax())]} was found that fits the species and the "
            "variables on which it acts. Smooth any switch in it with tanh.",
        )


def _acting_back(model: Model) -> list[str]:
    """The integrals, and the pressure, on which the species or the integrals themselves depend."""
    used = set[str]()
    for key in model.acting:
        if key.startswith("species."):
            used |= model.quantities[key].variables
        elif key.endswith(".integral"):
            used |= model.quantities[key].variables - {*model.acting_integrals}
    rates = [name for name in model.kinetics if name in model.variables]
    for _ in rates:
        used = used.union(
            *(model.quantities[model.reaction_key(n)].variables for n in used & {*rates})
        )
    return [name for name in (*model.acting_integrals, "pressure") if name in used]
