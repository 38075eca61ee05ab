"""The keys of a map, and of a wall from a file.

A model only names such files. Once the shape is known, `shapes/placement.py` reads and places them.
"""

import os
from collections.abc import Iterable, Mapping
from dataclasses import InitVar, dataclass, field, fields
from typing import Any, NamedTuple, Self

import numpy as np

from ..errors import InputError
from ..errors.public import public
from .checks import Checks, settle, shown
from .formula import Formula, Operation
from .image import Image
from .placed import Placed, PlacedMap, PlacedWall

MAX_MAPS = 20
_LARGEST_OUTSIDE = 1e30  # a large map holds single precision

type Label = float | str | Iterable[float | str] | None
type Spacing = Iterable[float] | str | None


class Loaded(NamedTuple):
    """A file as it was read. Model coordinates are the image's times the `factors`."""

    reading: dict[str, Any]  # the keys that it was read by
    checksum: str  # of the file's bytes
    image: Image
    factors: tuple[float, ...] = ()


@dataclass(frozen=True)
class FromFile:
    """What a map and a wall have in common."""

    file: str | os.PathLike[str]
    label: Label = field(default=None, kw_only=True, hash=False)
    spacing: Spacing = field(default=None, kw_only=True, hash=False)
    _loaded: Loaded | None = field(default=None, kw_only=True, compare=False, repr=False)

    def _check(self, check: Checks) -> None:
        """The readers check the other keys, as they do for a shape."""
        if not isinstance(self.file, str | os.PathLike) or "\0" in os.fspath(self.file):
            check.fail("file", f"must be the name of a file, not {shown(self.file)}.")
        else:
            settle(self, file=os.path.abspath(os.path.expanduser(self.file)))
        settle(self, label=_plain(self.label), spacing=_plain(self.spacing))

    @classmethod
    def from_table(cls, table: Mapping[str, Any], key: str) -> Self:
        with Checks(key) as check:
            known = check.keys(table, [one.name for one in fields(cls) if one.name[0] != "_"])
            if known.get("file") is None:
                check.fail("file", 'is missing. Name the image, as in {file = "scan.nii.gz"}.')
            given: dict[str, Any] = {"file": "", "_key": key}
            return cls(**given | {name: one for name, one in known.items() if one is not None})

    def table(self) -> dict[str, Any]:
        given = {one.name: getattr(self, one.name) for one in fields(self) if one.name[0] != "_"}
        return {name: value for name, value in given.items() if value is not None}

    @property
    def reading(self) -> dict[str, Any]:
        """The keys that decide what is read."""
        return {name: value for name, value in self.table().items() if name != "outside"}

    @property
    def loaded(self) -> Loaded | None:
        return self._loaded if self._loaded and self._loaded.reading == self.reading else None

    @property
    def placed(self) -> Placed | None:
        raise NotImplementedError

    @property
    def identity(self) -> dict[str, Any]:
        """Equal for two that give the same run, whatever their files are called."""
        return placed.table() if (placed := self.placed) else self.table()

    @property
    def formula(self) -> Formula:
        return placed.formula if (placed := self.placed) else _UNPLACED


@public
@dataclass(frozen=True)
class Map(FromFile):
    """A scalar image that formulas may use by name. It lies in the coordinates of the shape's
    file, and takes that shape's `scale`.

    Args:
        file: A scan or a picture, of any kind that a mask can be. Or a folder of DICOM images.
        outside: The value beyond the image, and where it has NaN. Without it the nearest value
            is taken there, and the run warns.
        label: Makes it 1 where the file has this value, segment or colour, and 0 elsewhere.
        spacing: As for `read_shape`.
    """

    outside: float | None = None
    _key: InitVar[str] = "map"  # that mistakes are reported under

    def __post_init__(self, _key: str) -> None:
        with Checks(_key) as check:
            self._check(check)
            if self.outside is not None:
                ends = {"at_least": -_LARGEST_OUTSIDE, "at_most": _LARGEST_OUTSIDE}
                settle(self, outside=check.number("outside", self.outside, **ends))

    @property
    def placed(self) -> PlacedMap | None:
        return PlacedMap(own.image, own.factors, self.outside) if (own := self.loaded) else None


@dataclass(frozen=True)
class WallFile(FromFile):
    """The shape within which the tumour stays. Its keys are those of `read_shape`."""

    smoothing: float | None = None
    parts: str | None = None
    cavities: str | None = None
    _key: InitVar[str] = "wall"

    def __post_init__(self, _key: str) -> None:
        with Checks(_key) as check:
            self._check(check)
            settle(self, smoothing=_plain(self.smoothing))

    @property
    def placed(self) -> PlacedWall | None:
        return PlacedWall(own.image, own.factors) if (own := self.loaded) else None


def _plain(value: Any) -> Any:
    """As JSON gives it back, so that a checkpoint's case equals the one that it was made from."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    is_list = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    return list(map(_plain, value)) if is_list else value


def _refuse(*_: Any) -> Any:
    raise InputError(
        "A map or a wall from a file has no place until the shape is known. Use the `model` of a "
        "Simulation."
    )


_UNPLACED = Formula.of(["x", "y", Operation(_refuse, 2, "image")])
