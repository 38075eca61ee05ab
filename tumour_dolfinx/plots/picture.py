"""A finished image, which a notebook shows and a script saves."""

import os
import pickle
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..files import PICTURE_FORMATS, PROGRAM, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DPI = 150
_VECTOR_DPI = 300  # of a rendered 3D shape within a PDF or SVG file


@dataclass
class Picture:
    """`data` holds a PNG or GIF file. It is empty on the ranks that draw nothing."""

    data: bytes = field(repr=False)
    suffix: str = ".png"
    path: Path | None = None  # where it was last saved
    figure: "Figure | bytes | None" = field(default=None, repr=False, compare=False)

    @classmethod
    def of(cls, figure: "Figure", dpi: float = DPI) -> "Picture":
        file = BytesIO()
        figure.savefig(file, format="png", dpi=dpi, metadata={"Software": PROGRAM})
        return cls(file.getvalue(), figure=figure)

    def __getstate__(self) -> dict[str, Any]:
        """The figure crosses to another process packed, so that a PNG there needs no matplotlib."""
        is_packed = self.figure is None or isinstance(self.figure, bytes)
        return self.__dict__ | ({} if is_packed else {"figure": pickle.dumps(self.figure)})

    def save(self, path: str | os.PathLike[str]) -> "Picture":
        """Write the file, making its folder if need be. A still may be .png, .pdf or .svg."""
        path = checked_path(path, self.suffix)
        if self.data:
            data = self._encoded(path.suffix.lower())
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                with replacing(path) as file:
                    file.write(data)
            except OSError as error:
                raise InputError(f"cannot write {path}: {error.strerror or error}") from None
        self.path = path
        return self

    def _encoded(self, suffix: str) -> bytes:
        if suffix == self.suffix:
            return self.data
        if self.figure is None:
            raise InputError(f"this picture has only pixels: save it as {self.suffix}")
        from matplotlib import rc_context

        figure = pickle.loads(self.figure) if isinstance(self.figure, bytes) else self.figure
        file, undated = BytesIO(), {"CreationDate" if suffix == ".pdf" else "Date": None}
        # Text stays text, for a journal or a drawing program to change.
        with rc_context({"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": PROGRAM}):
            figure.savefig(
                file, format=suffix[1:], dpi=_VECTOR_DPI, metadata={"Creator": PROGRAM, **undated}
            )
        return file.getvalue()

    def _repr_mimebundle_(self, **_: object) -> dict[str, Any]:
        from base64 import b64encode

        return {f"image/{self.suffix[1:]}": b64encode(self.data).decode()} if self.data else {}


def checked_path(path: str | os.PathLike[str], suffix: str) -> Path:
    allowed = [f".{name}" for name in PICTURE_FORMATS] if suffix == ".png" else [suffix]
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in allowed:
        raise InputError(
            f"the picture's file must have a name that ends in {' or '.join(allowed)}, not {path!r}"
        )
    return Path(os.path.expanduser(path))
