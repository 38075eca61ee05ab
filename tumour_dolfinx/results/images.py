"""The images of a run's maps and wall. Each is kept once, beside the checkpoints."""

import json
import re
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import replacing
from ..settings.image import Image
from ..settings.placed import PlacedMap, PlacedWall

IMAGE_FILE = re.compile(r"image_[0-9a-f]{16}\.npz")
_SAMPLED_SLICES = 5  # show whether packing would halve an image


def image_file(folder: Path, digest: str) -> Path:
    return folder / "checkpoints" / f"image_{digest}.npz"


def write_image(folder: Path, image: Image) -> None:
    """A NumPy archive, packed lightly or not at all: NumPy's own packing takes many seconds."""
    sample = image.values[:: len(image.values) // _SAMPLED_SLICES + 1].tobytes()
    method = zipfile.ZIP_DEFLATED * (2 * len(zlib.compress(sample, 1)) < len(sample))
    about = json.dumps(image.header | {"notes": image.notes}).encode()
    with (
        replacing(image_file(folder, image.digest), durable=True) as file,
        zipfile.ZipFile(file, "w", method, compresslevel=1) as archive,
    ):
        for name, array in ({"about": np.frombuffer(about, np.uint8)} | image.arrays).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_image(folder: Path, digest: str) -> Image:
    path = image_file(folder, digest)
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as arrays:
            about = json.loads(arrays["about"].tobytes())
            about |= {key: np.array(about[key], dtype=float) for key in ("origin", "axes")}
            about["notes"] = tuple(about["notes"])
            image = Image(arrays["values"], missing=arrays.get("missing"), **about)
        if image.digest == digest:
            return image
    except MemoryError:
        raise
    except Exception:  # zipfile and NumPy answer damage with errors of many kinds
        pass
    raise InputError(f"{path} is missing or damaged")


@dataclass
class StoredImages:
    """Those of a folder, each read when a frame first names it."""

    folder: Path
    _read: dict[str, Image | None] = field(default_factory=dict)

    def surroundings(self, tag: Mapping[str, Any]) -> dict[str, Any]:
        """A frame's `maps` and `wall`. Its fields can be read without an image that has gone."""
        maps = {
            name: PlacedMap(image, tuple(own["factors"]), own["outside"])
            for name, own in tag.get("maps", {}).items()
            if (image := self._image(own["image"]))
        }
        if isinstance(wall := tag.get("wall"), dict):
            image = self._image(wall["image"])
            wall = image and PlacedWall(image, tuple(wall["factors"]))
        return {"maps": maps, "wall": wall}

    def _image(self, digest: str) -> Image | None:
        if digest not in self._read:
            self._read[digest] = None
            with suppress(InputError):
                self._read[digest] = read_image(self.folder, digest)
        return self._read[digest]
