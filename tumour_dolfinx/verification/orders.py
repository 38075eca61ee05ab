"""Studies of convergence. Each refines the mesh or the step, and expects an order."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

from ..arrays import length
from ..geometry.frame import Frame
from ..settings.model import Model
from ..shapes.ellipsoid import Ellipsoid
from .balls import GradedDisk, RefinedBall
from .errors import Errors, Norms, fields_of, largest
from .exact import RadialSolution
from .norms import Quadrature
from .observing import PAPER_RADIUS, fixed_numerics, observe, paper_model, radial_run

SLACK = 0.2


@dataclass(frozen=True)
class Convergence:
    """The errors at some mesh widths or steps, the finest last."""

    expected: int
    sizes: list[float]
    errors: list[Errors]
    lower: Mapping[str, float] = field(default_factory=dict)  # orders that theory puts below that

    @property
    def orders(self) -> dict[str, float]:
        """Between the last two sizes. An error of 0 shows no order, and gives NaN."""
        coarse, fine = self.errors[-2:]
        refinement = math.log(self.sizes[-2] / self.sizes[-1])
        return {
            name: math.log(coarse[name] / error) / refinement
            if 0 < error < math.inf and 0 < coarse[name] < math.inf
            else math.nan
            for name, error in fine.items()
        }

    @property
    def short(self) -> list[str]:
        """The quantities whose order falls short."""
        return [
            name
            for name, order in self.orders.items()
            if not order >= self.lower.get(name, self.expected) - SLACK
        ]


@dataclass(frozen=True)
class InSpace:
    """The errors of the main theorem on the paper's ball, with steps too small to matter."""

    scheme: str
    dim: int
    degree: int
    mu: float
    divisions: tuple[int, ...]
    nodal: bool = False

    @property
    def label(self) -> str:
        return f"{self.scheme} {self.dim}D P{self.degree} mu={self.mu:g}"

    def __call__(self) -> Convergence:
        step = 1 / 100 if self.dim == 2 else 1 / 40
        numerics = fixed_numerics(self.scheme, self.degree, 4, step, None, 1e-11)
        balls = (RefinedBall(PAPER_RADIUS, self.dim, count) for count in self.divisions)
        runs = [radial_run(paper_model(self.mu), ball, numerics, self.nodal) for ball in balls]
        return Convergence(self.degree, [run.width for run in runs], [run.errors for run in runs])


@dataclass(frozen=True)
class InTimeOnDisk:
    """The errors in the means over the boundary, on the paper's ball from exact starting values.

    In H¹, the error of any affordable mesh hides that of a high order in time. The means are
    accurate to order 2k in space.
    """

    scheme: str
    order: int
    steps: tuple[float, ...]
    angle: float  # that an edge spans

    @property
    def label(self) -> str:
        return f"{self.scheme} BDF{self.order}"

    def __call__(self) -> Convergence:
        return Convergence(self.order, list(self.steps), list(map(self._errors, self.steps)))

    def _errors(self, step: float) -> Errors:
        model, disk = paper_model(), GradedDisk(PAPER_RADIUS, self.angle)
        exact = RadialSolution(model, disk.radius, disk.dim)

        def observer(first: Frame) -> Callable[[Frame], Errors]:
            boundary = Quadrature.on_boundary(first.mesh)

            def errors(frame: Frame) -> Errors:
                fields, R = fields_of(frame), exact.radius(frame.t)
                gaps = {
                    "radius": length(fields["position"]) - R,
                    "pressure": fields["boundary_pressure"] - exact.pressure(R, frame.t),
                    "speed": length(fields["velocity"]) - exact.speed(frame.t),
                    "curvature": fields["curvature"] - 1 / R,
                }
                return {name: abs(boundary.mean(gap)) for name, gap in gaps.items()}

            return errors

        numerics = fixed_numerics(self.scheme, 3, self.order, step, None, 1e-13)
        return largest(observe(model, disk, numerics, 1.0, observer, exact=exact))


@dataclass(frozen=True)
class InTimeOnSpheroid:
    """The L∞(H¹) gaps between runs on one mesh, with the built-in start-up.

    They are taken at every second step of the coarsest run: BDF2 begins with a step of BDF1, at
    whose end the pressure is that of the old domain.
    """

    scheme: str
    order: int
    steps: tuple[float, ...]  # each half of the one before
    model: Model
    radii: tuple[float, ...]
    mesh_size: float
    end: float

    @property
    def label(self) -> str:
        return f"{self.scheme} {len(self.radii)}D BDF{self.order}"

    def __call__(self) -> Convergence:
        runs = [self._frames(step) for step in self.steps]
        norms, fields = Norms(runs[0][0].mesh), [list(map(fields_of, run)) for run in runs]
        gaps = [largest(list(map(norms.between, *both))) for both in pairwise(fields)]
        return Convergence(self.order, list(self.steps[:-1]), gaps)

    def _frames(self, step: float) -> list[Frame]:
        numerics = fixed_numerics(self.scheme, 2, self.order, step, self.mesh_size, 1e-14)
        every = round(2 * self.steps[0] / step)
        shape = Ellipsoid(*self.radii)
        return observe(self.model, shape, numerics, self.end, lambda _: lambda f: f, every=every)


def halvings(first: float, count: int) -> tuple[float, ...]:
    return tuple(first / 2**i for i in range(count))
