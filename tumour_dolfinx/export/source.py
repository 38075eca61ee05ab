"""The file that a run began from, and how the run's coordinates map onto another file's."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..errors import warn
from ..shapes.contents import Request, Unusable
from ..shapes.formats import FORMATS, Format, format_of
from ..shapes.origin import Origin
from ..shapes.readers import read_scan
from ..shapes.space import CENTRE, CORNER, PIXEL, Space


@dataclass(frozen=True)
class Source:
    space: Space
    scale: float
    file: Path | None
    is_built_in: bool = False
    is_old: bool = False  # its release did not record the space

    @classmethod
    def of(cls, origin: Origin | None) -> "Source":
        if origin is None:
            return cls(Space(), 1.0, None, is_built_in=True)
        if origin.space is not None:
            return cls(_completed(origin.space, origin.file), origin.scale, origin.file)
        space = _space_of(origin.file) if origin.file else Space()
        return cls(_completed(space, origin.file), origin.scale, origin.file, is_old=True)

    def factors_to(self, other: Space, dim: int, name: str) -> Floats:
        """What turns each model coordinate into that of another file."""
        own = self.space
        doubts = [] if self.is_built_in else own.doubts_beside(other, dim)
        if self.is_old and not own.frame and own.unit != PIXEL and name.lower().endswith(_SCANS):
            doubts.append(
                "the run is from the first release, which misplaced a NIfTI file without sform "
                "and qform, and an NRRD file with axis mins. Check that the two lie over each other"
            )
        warn_of(doubts, name)
        return np.asarray(own.factors_to(other, dim) / self.scale)


_SCANS = (".nii", ".nii.gz", ".nrrd", ".nhdr")
_ANCHORS: dict[Format | None, str] = {
    FORMATS[".roi"]: CORNER,
    FORMATS[".geojson"]: CORNER,
    FORMATS[".png"]: CENTRE,
}


def warn_of(doubts: Iterable[str], name: str) -> None:
    for doubt in doubts:
        warn(f"{name}: {doubt}.")


def _completed(space: Space, file: Path | None) -> Space:
    """Earlier releases stored no anchor and no frame of reference, but the file tells both."""
    if file is None or space.anchor or space.reference:
        return space
    if format_of(file) == FORMATS[".dcm"]:
        return replace(space, reference=_space_of(file).reference)
    return replace(space, anchor=_ANCHORS.get(format_of(file)))


def _space_of(file: Path) -> Space:
    if file.is_file():
        with suppress(Unusable, AssertionError):
            return read_scan(file, Request(needs_grid=False)).placed.space
    return Space(frame="RAS" if format_of(file) == FORMATS[".nii"] else None)
