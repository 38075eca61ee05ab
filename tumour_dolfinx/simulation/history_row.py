"""The columns of a run's history, in their order."""

from dataclasses import dataclass

from ..diagnostics.indicators import Indicators
from ..stepping.solution import Solution


@dataclass
class Counts:
    steps: int = 0
    remeshes: int = 0
    rejections: int = 0
    last_step: float = 0.0


def history_row(solution: Solution, indicators: Indicators, counts: Counts) -> dict[str, float]:
    measured, domain, wall = solution.measured, solution.domain, solution.measured.wall
    return {
        "t": solution.t,
        **measured.columns,
        "step": counts.last_step,
        "remeshes": counts.remeshes,
        **indicators.defects(measured),
        "parts": domain.parts,
        "cavities": domain.shells - domain.parts,
        **({"contact_area": wall.contact_area, "wall_force": wall.force} if wall else {}),
        **{f"mean_{name}": mean for name, mean in measured.means.items()},
        **measured.variables,
    }
