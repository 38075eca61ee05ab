"""One accepted step. Here steps are proposed, cut short for events, and rejected."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from ..errors import RunStopped
from ..settings.limits import Limits
from .adaptive_steps import SHORTEST, AdaptiveSteps
from .error_norm import step_error
from .events import switches
from .fixed_steps import SLIVER, FixedSteps
from .pulses import find_pulse, hidden_push
from .solution import Solution
from .species_scales import trial_scales
from .watch import Row, Watch


@dataclass(frozen=True)
class Request:
    """What a step must keep to."""

    target: float  # the next time to land on
    end: float  # of the run
    longest: float  # that an adaptive step may be
    guard: Callable[[Solution, Solution], None]  # raises if the second may not follow the first


@dataclass(frozen=True)
class Step:
    solution: Solution
    order: int
    ending_at: Callable[[float], Solution]  # takes the same step to an earlier time
    rejections: int = 0
    missed: float = 0.0  # the effect of the pulses that it passed over
    jump: float | None = None  # the time just after a jump in the data, if it has landed on one


def fixed_step(solution: Solution, controller: FixedSteps, request: Request) -> Step:
    """The user's steps are neither cut nor rejected, so what they miss is only measured."""
    t, order, levels = controller.propose(solution.levels, request.target)
    start, pace = replace(solution, levels=levels), controller.held_pace(solution.measured.pace)

    def ending_at(t: float) -> Solution:
        request.guard(start, trial := start.advanced(t, order, pace))
        return trial

    pulse = find_pulse(start, [t], order, request.end)
    missed = pulse.hidden + (hidden_push(start, t) is not None)
    step = Step(ending_at(t), order, ending_at, missed=missed)
    controller.accept()
    return step


def adaptive_step(solution: Solution, controller: AdaptiveSteps, request: Request) -> Step:
    if len(solution.levels) == 1 and _given_values(solution):
        solution = settled(solution, solution.t)
    rejections = -1
    while True:
        rejections += 1
        t, order, start, jump = _propose(solution, controller, request)

        def ending_at(t: float, start: Solution = start, order: int = order) -> Solution:
            # Without a past, the first half of the step is the past by which the second is judged.
            for time in [(start.t + t) / 2] * (len(start.levels) == 1) + [t]:
                request.guard(start, trial := start.advanced(time, order, start.measured.pace))
                start = trial
            return trial

        if jump is not None and t - start.t <= _instant(start):
            return Step(start, order, ending_at, rejections, jump=jump)
        try:
            trial = ending_at(t)
        except RunStopped:
            if controller.retreat(start.t):
                continue
            raise
        sizes = trial_scales(start, trial, request.end)
        if controller.judge(
            trial.levels,
            partial(step_error, start.measured, trial, sizes, controller.allowed, order),
        ):
            if controller.hurried and len(start.levels) == 1:
                trial = _extrapolated(start, trial)
            return Step(trial, order, ending_at, rejections, jump=jump)
        if _has_jumped(start, trial, sizes, controller.allowed):
            return Step(trial, order, ending_at, rejections, jump=t)


def cut_short(
    step: Step, start: float, watches: Sequence[Watch], row_of: Callable[[Solution], Row]
) -> tuple[Step, Row]:
    """The step up to where the first of the watches has passed, and its last row."""
    end = step.solution.t
    # A step that was taken again might end a hair's breadth on the other side.
    solution_at = cache(lambda t: step.solution if t == step.solution.t else step.ending_at(t))

    def row_at(t: float) -> Row:
        return row_of(solution_at(t))

    for watch in watches:
        end = watch.locate(start, row_at(end), step.order, row_at) or end
    jump = step.jump if end == step.solution.t else None
    return replace(step, solution=solution_at(end), jump=jump), row_at(end)


def settled(solution: Solution, t: float) -> Solution:
    """A solution without a past that fits the data at `t`, by a step too short to matter."""
    before = replace(solution, levels=[replace(solution.level, t=t - _instant(solution))])
    return before.advanced(t, 1, solution.measured.pace).without_past()


def _extrapolated(start: Solution, halves: Solution) -> Solution:
    """A first step in two halves, raised to order 2 by Richardson's method. The errors of order 1
    would show in the estimates of the next steps, and keep those short."""
    model, (end, middle, first) = start.model, halves.levels
    lasting = {"position", "normal", "curvature"}
    lasting |= {name for name, one in model.kinetics.items() if not one.steady}
    try:
        whole = start.advanced(end.t, 1, start.measured.pace).level
        errors = {name: whole.values[name] - one for name, one in end.values.items()}
        # What lasts has gathered half of its error by the middle. The rest lags alike in both.
        early = {name: one / 2 if name in lasting else one for name, one in errors.items()}
        levels = [
            level.changed({name: level.values[name] - one for name, one in known.items()})
            for level, known in ((end, errors), (middle, early))
        ]
        return Solution.of(start.discretisation, [*levels, first])
    except RunStopped:
        return halves


def _instant(solution: Solution) -> float:
    return SHORTEST * max(solution.t, 1 / solution.measured.fastest_rate)


def _propose(
    solution: Solution, controller: AdaptiveSteps, request: Request
) -> tuple[float, int, Solution, float | None]:
    """A step that ends at the first switch in its way, or else within a pulse that it would hide.
    Returns its end, its order, the solution to start from, and `Step.jump`."""
    stop, longest, jump = request.target, request.longest, None
    while True:
        t, order, levels = controller.propose(solution.levels, stop, longest)
        start, step = replace(solution, levels=levels), t - solution.t
        found = switches(start.model, start.t, t, start.level.values)
        times = [*(one.after for one in found[:2]), t]
        pulse = find_pulse(start, times, order, request.end)
        if found and pulse.effect > controller.allowed:
            stop, jump = found[0]
            jump = request.target if request.target - jump <= _instant(start) else jump
        elif pulse.hidden > controller.allowed:
            longest = min(max(pulse.middle(start) - start.t, SLIVER * step), step / 2)
        elif (push := hidden_push(start, t)) is not None:
            longest = min(push - start.t, step / 2)
        else:
            return t, order, start, jump if t == stop else None


def _given_values(solution: Solution) -> list[str]:
    """The species with a value on the boundary, which their past need not agree with."""
    return [name for name, one in solution.model.species.items() if one.is_held]


def _has_jumped(old: Solution, new: Solution, sizes: Mapping[str, Limits], allowed: float) -> bool:
    """Whether a boundary value has jumped within a step that is too short for any other change.
    No step could follow that, and where it depends on the place, no switch foretells it."""
    if (new.t - old.t) * old.measured.fastest_rate > allowed:
        return False
    nodes, trace = new.domain.boundary.nodes, new.domain.trace
    return any(
        nodes.root_mean_square((new.level.values[name] - old.level.values[name])[trace])
        > allowed * sizes[name].size
        for name in _given_values(new)
    )
