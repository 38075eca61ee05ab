"""An ellipsoid that moves and stretches, and the model in surroundings that it solves exactly.

Its shape, its pressure and the drag are chosen, and all vary along the boundary and in time. The
growth, Q and the outside pressure are what the equations then ask for.
"""

from functools import partial

import numpy as np

from ..arrays import Floats
from ..geometry.frame import Frame
from ..meshing.sizing import unit_volume
from ..settings.formula import parsed
from ..settings.model import Model
from .errors import Errors, Norms, fields_of

_ALPHA, _BETA, _GEL = 2.0, 0.5, 1.5
_STRETCH, _SWAY, _WAVE = (0.1, 0.7, 0.4), (0.15, -0.1, 0.05), (1.0, 0.5, -0.7)  # along x, y and z
_DRAG = "(2 + sin(x - y + 2*t))"


class MovingEllipsoid:
    """It starts as the unit ball. Its radii are exp(stretch t), and its centre sway sin(4 t)."""

    def __init__(self, dim: int, mu: float) -> None:
        self.dim = dim

        def terms(text: str) -> list[str]:
            """For each axis. X is the offset from the centre, and B the radius to the power -2."""
            axes = zip("xyz"[:dim], _STRETCH, _SWAY, _WAVE, strict=False)
            return [
                text.format(x=x, X=f"({x} - {c}*sin(4*t))", B=f"exp({-2 * s}*t)", s=s, c=c, w=w)
                for x, s, c, w in axes
            ]

        def total(text: str) -> str:
            return f"({' + '.join(terms(text))})"

        level, slope = f"({total('{X}^2*{B}')} - 1)/2", f"sqrt{total('({X}*{B})^2')}"
        normal = terms("{X}*{B}/" + slope)
        V = f"{total('{X}*{B}*(4*{c}*cos(4*t) + {s}*{X})')}/{slope}"
        H = f"({total('{B}')}/{slope} - {total('{X}^2*{B}^3')}/{slope}^3)"

        phase, across = f"({total('{w}*{x}')} + 3*t)", f"({total('{w}*{X}*{B}')}/{slope})"
        u, squared = f"(1 + sin{phase}/2)", total("({w})^2")
        outward = f"cos{phase}/2*{across}"
        along = f"(({across}^2 - {squared})*sin{phase}/2 - {H}*{outward})"  # Δ_Γ u

        # These vanish for the solution. They make a run's own errors act back on it.
        feedback = f"({u}^2 - pressure^2)/2"
        gel = f"{_GEL}*{level} + volume/({unit_volume(dim)}*exp({total('{s}')}*t)) - 1"
        self.model = Model(
            _ALPHA,
            _BETA,
            Q=f"{V} + {outward} - {mu}*{along}",
            mu=mu,
            growth=f"{squared}*sin{phase}/2 + {feedback}",
            outside_pressure=f"{u} - ({_BETA}*{H} + {_DRAG}*{V})/{_ALPHA} + {gel}",
            drag=_DRAG,
        )
        self._formulas = {
            "bulk_pressure": [u],
            "boundary_pressure": [u],
            "position": [f"{level}/{slope}"],  # the distance from the boundary, to first order
            "velocity": [f"{V}*{n}" for n in normal],
            "normal": normal,
            "curvature": [H],
        }

    def errors(self, frame: Frame) -> Errors:
        """In H¹, on the run's own mesh. The solution is continued smoothly beyond the boundary."""
        norms = Norms(frame.mesh)
        return norms.of(self._gaps(frame, norms))

    def mean_errors(self, frame: Frame) -> Errors:
        """In L², where the mesh's own error is one order smaller."""
        norms = Norms(frame.mesh)
        gaps = self._gaps(frame, norms)
        for gap in gaps.values():
            gap[1:] = 0
        return norms.of(gaps)

    def _gaps(self, frame: Frame, norms: Norms) -> dict[str, Floats]:
        jets = norms.jets(fields_of(frame) | {"position": np.zeros(len(frame.mesh.points))})
        for name, texts in self._formulas.items():
            home = norms.bulk if name == "bulk_pressure" else norms.boundary
            jets[name] -= home.jet_of(partial(_values, texts, frame.t))
        return jets


def _values(texts: list[str], t: float, x: Floats) -> Floats:
    named = dict(zip("xyz", np.moveaxis(x, -1, 0), strict=False)) | {"t": t}
    return np.stack([parsed(text, "the exact solution", None)(named) for text in texts], axis=-1)
