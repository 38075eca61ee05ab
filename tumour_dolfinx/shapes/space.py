"""What a file's coordinates mean: their unit, and the directions of their axes in the body."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..arrays import Floats

PIXEL = "pixel"
# In ImageJ and QuPath, the origin is the corner of the first pixel. In an array it is the centre.
CORNER, CENTRE = "corner", "centre"
UNREGISTERED = (
    "lie in different DICOM frames of reference, so the same coordinates need not be the same "
    "place. Register the scans first, as in 3D Slicer"
)
_MILLIMETRES = {"nm": 1e-6, "µm": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3, "inch": 25.4}
_SPELLINGS = {
    "nm": r"nm|nanomet(er|re)s?",
    "µm": r"([uµμ]|\\u00b5)m|microns?|micromet(er|re)s?",
    "mm": r"mm|millimet(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "m": r"m|met(er|re)s?",
    "inch": r"in|inch(es)?",
    PIXEL: r"px|pixels?",
}
# x, y and z point to the patient's right or left, anterior or posterior, and superior.
_SIGNS = {"RAS": (1, 1, 1), "LAS": (-1, 1, 1), "LPS": (-1, -1, 1)}
_OPTIONAL = ("anchor", "reference")  # older results lack these keys
_SIZES = r"[\d.e+\-]+(?: x [\d.e+\-]+)+"
_WORDS = re.compile(
    rf"\(unit: ([^;]+); frame: ([^;]+?)(?:; spacing: ({_SIZES})(?: for ({_SIZES}))?)?\)\.?$"
)


@dataclass(frozen=True)
class Space:
    """None stands for what the file does not say."""

    unit: str | None = None
    frame: str | None = None
    spacing: tuple[float, ...] | None = None  # of a voxel, if shape.spacing set it
    replaced: tuple[float, ...] | None = None  # the size that the image itself gave
    anchor: str | None = None  # where in its picture's first pixel a plane shape has its origin
    reference: str | None = None  # stands for the DICOM frame of reference

    def words(self) -> str:
        """The end of a shape's first note."""
        words = f"unit: {self.unit or 'not stated'}; frame: {self.frame or 'not stated'}"
        if self.spacing:
            words += f"; spacing: {sizes(self.spacing, 12)}"
            words += f" for {sizes(self.replaced, 7)}" if self.replaced else ""
        return f"({words})"

    def table(self) -> dict[str, Any]:
        stored = {key: v for key, v in asdict(self).items() if v or key not in _OPTIONAL}
        return {key: list(v) if isinstance(v, tuple) else v for key, v in stored.items()}

    @classmethod
    def of_table(cls, table: Mapping[str, Any]) -> "Space":
        unit, frame, *lists = (table[key] for key in ("unit", "frame", "spacing", "replaced"))
        spacing, replaced = (tuple(map(float, one)) if one else None for one in lists)
        more = {key: table.get(key) for key in _OPTIONAL}
        return cls(unit_named(unit), frame if frame in _SIGNS else None, spacing, replaced, **more)

    @classmethod
    def of_notes(cls, notes: Iterable[str]) -> "Space | None":
        """Results of format 2 have their space only in these words."""
        if not (found := next(filter(None, map(_WORDS.search, notes)), None)):
            return None
        unit, frame, *lists = found.groups()
        spacing, replaced = (tuple(map(float, s.split(" x "))) if s else None for s in lists)
        return cls(unit_named(unit), frame if frame in _SIGNS else None, spacing, replaced)

    def tags(self) -> dict[str, str]:
        """For the header of a surface or a mesh. 3D Slicer reads SPACE."""
        tags = {"SPACE": self.frame, "UNIT": self.unit and self.unit.replace("µ", "u")}
        return {key: value for key, value in tags.items() if value}

    def header(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self.tags().items())

    @classmethod
    def of_header(cls, text: str) -> "Space":
        unit, frame = (re.search(rf"\b{key}=([A-Za-z]+)", text) for key in ("UNIT", "SPACE"))
        return cls(unit and unit_named(unit[1]), frame[1] if frame and frame[1] in _SIGNS else None)

    def doubts_beside(self, other: "Space", dim: int) -> list[str]:
        """Why a file may not lie rightly over a run in this space."""
        doubts = []
        if dim == 3 and bool(self.frame) != bool(other.frame):
            doubts.append(
                f"only {'the run' if self.frame else 'this file'} says its frame, so both were "
                f"taken to be in {self.frame or other.frame}. RAS and LPS are half a turn apart: "
                "check that the two lie over each other"
            )
        if self.unit and other.unit and (self.unit == PIXEL) != (other.unit == PIXEL):
            doubts.append(
                f"its unit is {other.unit} and the run's is {self.unit}, and they were taken as "
                "equal. Give spacing, in the run's unit"
            )
        return doubts

    def doubts_of_reference(self, other: "Space") -> list[str]:
        if self.reference and other.reference and self.reference != other.reference:
            return [f"it and the run's shape {UNREGISTERED}"]
        return []

    def shift_to(self, other: "Space") -> Floats:
        """What to add to plane coordinates to give them the other's origin: half a pixel, or 0."""
        if {self.anchor, other.anchor} != {CORNER, CENTRE}:
            return np.zeros(2)
        half = np.divide((self if self.anchor == CENTRE else other).spacing or (1, 1), 2)
        return half if self.anchor == CENTRE else -half

    def factors_to(self, other: "Space", dim: int) -> Floats:
        """What turns each coordinate into the other's. What either leaves unsaid is kept."""
        factors = np.ones(3)
        if self.frame and other.frame:
            factors *= np.multiply(_SIGNS[self.frame], _SIGNS[other.frame])
        return factors[:dim] * unit_ratio(self.unit, other.unit)


def unit_ratio(given: str | None, wanted: str | None) -> float:
    if given in _MILLIMETRES and wanted in _MILLIMETRES:
        return _MILLIMETRES[given] / _MILLIMETRES[wanted]
    return 1.0


def unit_named(name: object) -> str | None:
    word = str(name).strip().lower()
    return next((unit for unit, form in _SPELLINGS.items() if re.fullmatch(form, word)), None)


def sizes(values: Iterable[float], digits: int = 4) -> str:
    return " x ".join(f"{value:.{digits}g}" for value in values)
