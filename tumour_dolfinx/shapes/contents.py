"""What a reader finds in a file, in the file's own coordinates."""

from dataclasses import dataclass, field

from ..arrays import Floats, Ints, Mask
from ..errors import Unusable as Unusable
from ..geometry.curved_mesh import CurvedMesh
from .origin import Origin
from .space import Space

type Labels = tuple[float | str, ...]


@dataclass(frozen=True)
class Request:
    """What a reader is asked for, and the sentences in which it accounts for what it did."""

    labels: Labels = ()
    spacing: tuple[float, ...] | str | None = None
    run: Space | None = None  # of a run that the file is laid over, whose spacing may apply
    grid_only: bool = False
    needs_grid: bool = True  # a surface or a mesh takes only the frame and the unit of a scan
    as_map: bool = False  # the values are wanted as they are, and not as a mask
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # each names the key that settles it


@dataclass(frozen=True)
class Voxels:
    """A mask. The centre of voxel `i` lies at `origin + axes @ i`."""

    inside: Mask
    origin: Floats
    axes: Floats

    @property
    def dim(self) -> int:
        return self.inside.ndim


@dataclass(frozen=True)
class Facets:
    """Flat facets as a file has them: perhaps not welded, oriented or closed."""

    points: Floats
    facets: Ints
    # Where known, the point of the true, curved surface over the middle of each facet.
    middles: Floats | None = None
    oriented: bool = False  # the format means them to face outward


@dataclass(frozen=True)
class Shells:
    """Closed surfaces that cross nothing, each oriented out of the region that it encloses."""

    points: Floats
    facets: Ints
    shell: Ints  # of each facet
    depth: Ints  # of each shell: how many others enclose it

    @property
    def dim(self) -> int:
        return self.points.shape[1]


@dataclass(frozen=True)
class Contents:
    geometry: Voxels | Facets | Shells | CurvedMesh
    notes: tuple[str, ...] = ()
    solid: bool = False  # a modelled body, whose cavities are meant
    taken: str = "its facets"  # what was read as the tumour
    space: Space = field(default_factory=Space)
    doubts: tuple[str, ...] = ()  # the notes that deserve a warning
    origin: Origin | None = None  # of a run's frame: the file that its coordinates refer to

    @property
    def dim(self) -> int:
        geometry = self.geometry
        return geometry.points.shape[1] if isinstance(geometry, Facets) else geometry.dim
