"""Read the files of a model's maps and wall, and lay them over the shape's own file."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..isolation import release
from ..settings.checks import Checks
from ..settings.image import Image
from ..settings.maps import FromFile, Loaded, Map, WallFile
from ..settings.model import Model
from .contents import Request, Voxels
from .file_options import FileOptions, check_keys_apply, checked_file
from .origin import Origin
from .readers import blamed_on, read_file, read_map, request_for
from .space import Space

_MOST_TRIED = 2_500_000  # nodes; on finer grids, the search for a brain's smoothing takes a minute
_FINEST = 0.05  # of the smoothing: no surface gives a wall more exactly
_KEY_OF_A_SHAPE = re.compile(r"\bshape\.(?=(?:label|spacing|smoothing|parts|cavities)\b)")


def check_files(model: Model) -> None:
    """All that needs no reading."""
    with Checks() as check:
        for key, one in model.files.items():
            with check.gathering():
                _checked(f"model.{key}", one)


def read_files(
    model: Model, origin: Origin | None, known: Iterable[Loaded] = ()
) -> dict[str, Loaded]:
    """Those that the model has not loaded yet, by their keys. The `known` are not read again."""
    found, run, known = {}, origin.space if origin else None, list(known)
    with Checks() as check:
        for key, one in model.files.items():
            if one.loaded is None:
                with check.gathering():
                    same = next((own for own in known if _serves(own, one)), None)
                    found[key] = same or _read(f"model.{key}", one, run)
    if any(all(one is not own for own in known) for one in found.values()):
        release()  # the reader holds on to the memory of a large image
        _warn_of_mixed_spaces(model, found, run or Space())
    return found


def placed(model: Model, read: Mapping[str, Loaded], origin: Origin | None, dim: int) -> Model:
    """The model with its files in their places. `read` has those that it has not loaded."""
    files, space = {}, (origin and origin.space) or Space()
    with Checks("model") as check:
        for key, one in model.files.items():
            image = (loaded := one.loaded or read[key]).image
            if image.dim != dim:
                cure = "Take one slice of it" if dim == 2 else "Give a volume"
                check.fail(key, f"is {image.dim}D, but the tumour is {dim}D. {cure}: {one.file}")
                continue
            factors = _space(image).factors_to(space, dim) * (origin.scale if origin else 1)
            files[key] = replace(one, _loaded=loaded._replace(factors=tuple(factors.tolist())))
    return model.with_files(files)


def checksum_of(file: str | os.PathLike[str]) -> str:
    """Of a file's bytes. Empty for a folder, or for a file that has gone."""
    with suppress(OSError):
        if os.path.isfile(file):
            with open(file, "rb") as data:
                return hashlib.file_digest(data, "sha256").hexdigest()
    return ""


def _checked(key: str, one: FromFile) -> tuple[Path, FileOptions]:
    keys: dict[str, Any] = {"cavities": "keep"} | one.reading
    del keys["file"]
    is_series = isinstance(one, Map) and os.path.isdir(one.file)
    with _as_keys_of(key), Checks() as check:
        with check.gathering():
            options = FileOptions(**keys)
        with check.gathering():
            check_keys_apply(one.file, one.label, one.spacing)
        path = Path(one.file) if is_series else checked_file(one.file, f"{key}.file")
    return path, options


def _read(key: str, one: FromFile, run: Space | None) -> Loaded:
    path, options = _checked(key, one)
    with _as_keys_of(key), blamed_on(f"{key}.file {path}"):
        request = request_for(options, run)
        if isinstance(one, WallFile):
            image, doubts = _wall(path, request, options)
        else:
            image, doubts = read_map(path, request)
    if run and run != Space():
        doubts += run.doubts_beside(_space(image), image.dim)
    for doubt in doubts:
        warn(f"{key}: {_reworded(doubt, key)}.")
    notes = (f"{path.name}: {_reworded(note, key)}." for note in (*image.notes, *doubts))
    return Loaded(one.reading, checksum_of(path), replace(image, notes=tuple(notes)))


def _wall(path: Path, request: Request, options: FileOptions) -> tuple[Image, list[str]]:
    from .preparation.prepare import prepare
    from .preparation.specks import without_specks
    from .preparation.wall_spline import distance_spline

    contents = read_file(path, request)
    # A run's frame lies in the coordinates of that run's own file, times its scale.
    own = contents.origin or Origin(1.0, None, contents.space)
    space, geometry = own.space or Space(), contents.geometry
    if isinstance(geometry, Voxels):
        geometry, gone = without_specks(geometry)
        contents = replace(contents, geometry=geometry, notes=(*contents.notes, *gone))
    prepared = prepare(contents, replace(options, scale=1 / own.scale), _MOST_TRIED)
    values, first, spacing = distance_spline(prepared.surface)
    resolution = max(prepared.report.moved, _FINEST * prepared.report.smoothing)
    if isinstance(geometry, Voxels):
        resolution = float(np.linalg.norm(geometry.axes, axis=0).max())
    notes = [f"read {contents.taken} as the inside of the wall {space.words()}", *contents.notes]
    notes += [note for note in prepared.notes if note not in prepared.losses]
    grid = first, spacing * np.eye(contents.dim), space.unit, space.frame
    image = Image(values, *grid, float(resolution / own.scale), None, tuple(notes))
    return image, [*contents.doubts, *prepared.losses]


def _warn_of_mixed_spaces(model: Model, read: Mapping[str, Loaded], run: Space) -> None:
    """Where the shape states no frame or no unit, there is none to bring the files into."""
    images = {key: (one.loaded or read[key]).image for key, one in model.files.items()}
    for kind in (kind for kind in ("frame", "unit") if getattr(run, kind) is None):
        stated = {getattr(image, kind): key for key, image in images.items()}
        if len(parts := [f"model.{key} in {own}" for own, key in stated.items() if own]) > 1:
            doubt = (
                f"The shape states no {kind}, so each file stays in its own: {', '.join(parts)}."
            )
            warn(f"{doubt} Save them in one {kind}.")


def _serves(loaded: Loaded, one: FromFile) -> bool:
    """One mask may be both a map and a wall, and only a wall has a resolution."""
    is_wall = loaded.image.resolution > 0
    return loaded.reading == one.reading and is_wall == isinstance(one, WallFile)


def _space(image: Image) -> Space:
    return Space(image.unit, image.frame)


@contextmanager
def _as_keys_of(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(*(_reworded(problem, key) for problem in error.problems)) from None


def _reworded(text: str, key: str) -> str:
    """The readers speak of a shape, and of its keys."""
    return _KEY_OF_A_SHAPE.sub(f"{key}.", text).replace("the tumour", "the region")
