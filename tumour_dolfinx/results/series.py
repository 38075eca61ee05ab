"""The saved frames of a run: .vtu files for each, and their .pvd indices."""

import json
import math
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, overload
from xml.etree import ElementTree

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..files import PROGRAM, append_text, replacing, write_text
from ..geometry.curved_mesh import CurvedMesh
from ..geometry.frame import Frame
from ..settings.model import Model
from ..settings.placed import PlacedWall
from ..shapes.origin import TAG, Origin
from .checkpoint import read_checkpoint
from .images import StoredImages
from .vtu import Grid, read_grid, write_grid

# The last is for laying over the scan, and is written only for a shape that was scaled.
PARTS = ("bulk", "boundary", "boundary_in_file_units")
_MODEL_TAG = f"{PROGRAM}_model"  # in the field data of a frame's file
_HEAD = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n<Collection>\n'
_FOOT = "</Collection>\n</VTKFile>\n"


def frame_file(part: str, number: int) -> str:
    return f"frames/{part}_{number:05d}.vtu"


def write_frame(folder: Path, number: int, frame: Frame) -> None:
    origin = Origin.of_table(frame.origin)
    scale = origin.scale if origin else 1.0
    mesh, nodes = frame.mesh, frame.mesh.boundary_nodes
    facets = np.searchsorted(nodes, mesh.facets)
    bulk = Grid(frame.t, mesh.points, mesh.cells, mesh.dim, mesh.degree, frame.bulk)
    boundary = Grid(frame.t, mesh.points[nodes], facets, mesh.dim - 1, mesh.degree, frame.boundary)
    grids = (bulk, boundary, replace(boundary, points=boundary.points / scale))
    keys = "parameters", "variables", "formulas"
    model: dict[str, Any] = {key: dict(getattr(frame, key)) for key in keys}
    around = {
        "maps": {name: one.table() for name, one in frame.maps.items()},
        "wall": frame.wall.table() if isinstance(frame.wall, PlacedWall) else frame.wall,
    }
    model |= {key: one for key, one in around.items() if one}
    tags = {_MODEL_TAG: json.dumps(model, default=float)} if any(model.values()) else {}
    for part, grid in zip(_parts(scale), grids, strict=False):
        with replacing(folder / frame_file(part, number)) as file:
            own = replace(origin, scale=1.0) if origin and part == PARTS[-1] else origin
            write_grid(file, grid, tags | ({TAG: own.tag()} if own else {}))


def read_frame(folder: Path, number: int, images: StoredImages | None = None) -> Frame:
    with _reading(path := folder / frame_file("bulk", number)):
        bulk, tags = read_grid(path)
        tag = json.loads(tags.get(_MODEL_TAG, "{}"))
        model = _model_of(tag) | (images or StoredImages(folder)).surroundings(tag)
    with _reading(path := folder / frame_file("boundary", number)):
        boundary, _ = read_grid(path)

    def fields(grid: Grid) -> dict[str, Floats]:
        return {name: v[:, : bulk.dim] if v.ndim == 2 else v for name, v in grid.fields.items()}

    mesh = CurvedMesh(bulk.points[:, : bulk.dim], bulk.cells, bulk.degree)
    return Frame(t=bulk.t, mesh=mesh, bulk=fields(bulk), boundary=fields(boundary), **model)


def write_indices(
    folder: Path, times: Sequence[float], scale: float = 1.0, listed: int = 0
) -> None:
    """Those that hold the first `listed` frames already get only the rest."""

    def entries(part: str, first: int) -> str:
        return "".join(
            f'<DataSet timestep="{float(t)!r}" part="0" file="{frame_file(part, number)}"/>\n'
            for number, t in enumerate(times[first:], first)
        )

    for part in _parts(scale):
        path = folder / f"{part}.pvd"
        if not (listed and append_text(path, entries(part, listed), before=_FOOT)):
            write_text(path, _HEAD + entries(part, 0) + _FOOT)


def read_times(folder: Path) -> list[float]:
    path = folder / "bulk.pvd"
    try:
        # The last lines may be caught in the middle of an append.
        whole = path.read_bytes().partition(b"</Collection>")[0].rpartition(b"/>")[0]
        tags = ElementTree.fromstring(whole + b"/>" + _FOOT.encode()).iter("DataSet")
        return [float(tag.attrib["timestep"]) for tag in tags]
    except (OSError, ElementTree.ParseError, KeyError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({error}): `resume` writes it again") from None


@dataclass
class _RecordedModel:
    """The model of a folder, for the frames of releases that did not store their own."""

    folder: Path
    since: float  # a branch's frames up to this time are its parent's, whose model may differ

    def complete(self, frame: Frame) -> Frame:
        return frame if frame.formulas or frame.t <= self.since else replace(frame, **self._model)

    @cached_property
    def _model(self) -> dict[str, Any]:
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            table = {"growth": Model.growth} | self._case()["model"]
            formulas = {key: table[key] for key in ("growth", "Q") if table.get(key) is not None}
            return _model_of({"parameters": table.get("parameters", {}), "formulas": formulas})
        return {}

    def _case(self) -> Mapping[str, Any]:
        """A checkpoint comes first, since a user may have edited case.toml."""
        for path in sorted(self.folder.glob("checkpoints/step_*.npz"), reverse=True):
            with suppress(InputError):
                return read_checkpoint(path)[0].case
        return tomllib.loads((self.folder / "case.toml").read_text("utf-8-sig"))


class StoredFrames(Sequence[Frame]):
    """Frames that are read when asked for, since a long run's do not fit in memory."""

    def __init__(
        self,
        folder: Path,
        stamps: list[tuple[int, int | None]],
        shared: dict[str, Any],
        recorded: _RecordedModel,
        images: StoredImages,
    ) -> None:
        self._images = images
        self._folder, self._stamps, self._shared, self._recorded = folder, stamps, shared, recorded

    @classmethod
    def of(cls, folder: Path, count: int, summary: Mapping[str, Any]) -> "StoredFrames":
        origin = Origin.of_summary(summary, folder)
        branched_at = (summary.get("branched_from") or {}).get("t", -math.inf)
        return cls(
            folder.absolute(),
            [(number, _stamp(folder, number)) for number in range(count)],
            {"units": summary.get("units", {}), "origin": origin and origin.table()},
            _RecordedModel(folder.absolute(), branched_at),
            StoredImages(folder.absolute()),
        )

    def __len__(self) -> int:
        return len(self._stamps)

    @overload
    def __getitem__(self, index: int) -> Frame: ...
    @overload
    def __getitem__(self, index: slice) -> "StoredFrames": ...
    def __getitem__(self, index: int | slice) -> "Frame | StoredFrames":
        if isinstance(index, slice):
            return self.select(range(len(self))[index])
        number, stamp = self._stamps[index]
        if _stamp(self._folder, number) != stamp:
            raise InputError(
                f"{self._folder} has changed since this result was read: load it again"
            )
        frame = read_frame(self._folder, number, self._images)
        return self._recorded.complete(replace(frame, **self._shared))

    def select(self, indices: Sequence[int]) -> "StoredFrames":
        stamps = [self._stamps[index] for index in indices]
        return StoredFrames(self._folder, stamps, self._shared, self._recorded, self._images)


def _parts(scale: float) -> tuple[str, ...]:
    return PARTS[:2] if scale == 1 else PARTS


def _stamp(folder: Path, number: int) -> int | None:
    """What tells a frame from one that a later run wrote in its place."""
    try:
        return (folder / frame_file("bulk", number)).stat().st_mtime_ns
    except OSError:
        return None


def _model_of(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The members of a frame that come from its model."""
    return {
        key: {name: kind(value) for name, value in tables.get(key, {}).items()}
        for key, kind in (("parameters", float), ("variables", float), ("formulas", str))
    }


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    except (ElementTree.ParseError, LookupError, ValueError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged, or was written by another program") from None
