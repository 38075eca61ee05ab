"""Read and check a file, in a process of its own, since readers can crash or hang."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...errors import InputError, InstallationError
from ...isolation import IsolatedFailure, isolated
from ...settings.image import Image
from ..contents import Contents, Facets, Request, Unusable
from ..file_options import FileOptions
from ..formats import FORMATS, ZARR, Format, format_of, is_zarr
from ..space import Space
from .limits import MOST_BYTES, check_claim

if TYPE_CHECKING:
    from .masks.image import Scan

_SECONDS, _SECONDS_FOR_MASKS, _SECONDS_PER_BYTE = 30, 120, 3e-6


def request_for(options: FileOptions, run: Space | None = None) -> Request:
    spacing = options.spacing
    return Request(options.labels, spacing if isinstance(spacing, str | tuple) else None, run)


def read_file(path: Path, request: Request) -> Contents:
    return _elsewhere(_contents, path, request, _format(path))


def read_msh(path: Path, request: Request) -> Contents:
    """A gmsh mesh, whatever the file is called."""
    return _elsewhere(_gmsh_mesh, path, request, FORMATS[".msh"])


def read_scan(path: Path, request: Request) -> "Scan":
    """The grid of any image, whatever its values. A folder is a DICOM series."""
    if _format(path).kind != "mask":
        raise Unusable("is not an image, so it has no grid. Give a scan, a picture or a mask.")
    return _elsewhere(_scan, path, replace(request, grid_only=True), _format(path))


def read_map(path: Path, request: Request) -> tuple[Image, list[str]]:
    """The values of any image, and the reader's doubts. A folder is a DICOM series."""
    if _format(path).kind != "mask":
        raise Unusable("is not an image. Give a scan or a picture, such as NIfTI, NRRD or TIFF.")
    return _elsewhere(_map, path, replace(request, as_map=not request.labels), _format(path))


@contextmanager
def blamed_on(name: str) -> Iterator[None]:
    try:
        yield
    except Unusable as fault:
        raise InputError(f"{name} {fault}") from None


def checked(contents: Contents, request: Request) -> Contents:
    """The contents with the reader's remarks, and with loose facets joined into closed shells."""
    geometry, notes = contents.geometry, [*request.notes, *contents.notes]
    if isinstance(geometry, Facets):
        from ..preparation.shells import closed_shells

        geometry, mended = closed_shells(geometry)
        notes += mended
    return replace(contents, geometry=geometry, notes=tuple(notes), doubts=tuple(request.doubts))


def _format(path: Path) -> Format:
    if is_zarr(path):
        raise Unusable(ZARR)
    found = FORMATS[".dcm"] if path.is_dir() else format_of(path)
    assert found is not None
    return found


def _elsewhere[T](
    work: Callable[[Path, Request], T], path: Path, request: Request, format: Format
) -> T:
    size, is_mask = path.stat().st_size, format.kind == "mask"
    if not is_mask:
        check_claim(size, "bytes", MOST_BYTES)
    # A small compressed file can hold many voxels.
    patience = round((_SECONDS_FOR_MASKS if is_mask else _SECONDS) + _SECONDS_PER_BYTE * size)
    try:
        return isolated(_explaining, work, path, request, format, timeout=patience)
    except IsolatedFailure as failure:
        raise Unusable(f"cannot be read, and may be damaged: its reader {failure}.") from None


def _explaining[T](
    work: Callable[[Path, Request], T], path: Path, request: Request, format: Format
) -> T:
    try:
        return work(path, request)
    except (Unusable, InstallationError):
        raise
    except ImportError as error:
        raise InstallationError(f"{path.name} needs a reader that is missing: {error}") from None
    except Exception as error:  # each library has its own ways to fail on a damaged file
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        if format == FORMATS[".dcm"]:  # the text may quote the patient's data
            cause = type(error).__name__
        raise Unusable(
            f"cannot be read, and may be damaged or truncated ({cause}). Copy or export it again."
        ) from None


def _opened(path: Path, request: Request) -> Any:
    module, _, function = _format(path).reader.rpartition(".")
    return getattr(import_module(f".{module}", __name__), function)(path, request)


def _contents(path: Path, request: Request) -> Contents:
    found = _opened(path, request)
    if _format(path).kind == "mask":
        from .masks.tumour import tumour_in

        found = tumour_in(found, request)
    return checked(found, request)


def _map(path: Path, request: Request) -> tuple[Image, list[str]]:
    from .masks.scalars import scalars_in

    return scalars_in(_opened(path, request), request), request.doubts


def _gmsh_mesh(path: Path, request: Request) -> Contents:
    from . import gmsh_files

    return gmsh_files.read_msh(path, request)


def _scan(path: Path, request: Request) -> "Scan":
    from .masks.placing import scan_of

    return scan_of(_opened(path, request), request)
