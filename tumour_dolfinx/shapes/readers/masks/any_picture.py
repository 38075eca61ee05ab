"""Pictures are often saved under another format's ending, so their first bytes decide."""

from pathlib import Path

from ...contents import Request
from .image import Image


def open_any_picture(path: Path, request: Request) -> Image:
    with path.open("rb") as raw:
        start = raw.read(3)
    is_named_tiff = path.suffix.lower() in (".tif", ".tiff", ".btf")
    if start[:2] in (b"II", b"MM") or (is_named_tiff and start not in (b"\x89PN", b"\xff\xd8\xff")):
        from .tiff import open_tiff

        return open_tiff(path, request)
    from .pictures import open_picture

    return open_picture(path, request)
