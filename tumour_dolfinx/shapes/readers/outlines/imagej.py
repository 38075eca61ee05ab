"""ImageJ's selections: one in a .roi file, or the ROI Manager's in a .zip."""

import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import roifile
from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE

from ....arrays import Floats
from ...contents import Contents, Request, Unusable
from ...preparation.wording import counted
from ...space import CORNER, PIXEL, Space
from ..limits import MOST_BYTES, check_claim
from .polygons import Outline, ellipse, joined

_AREAS = (ROI_TYPE.POLYGON, ROI_TYPE.RECT, ROI_TYPE.OVAL, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED)
_OVERLAYS = (ROI_SUBTYPE.TEXT, ROI_SUBTYPE.IMAGE)  # each is stored as a rectangle
_AUTOMATIC_NAME = re.compile(r"[\dA-F]*\d[\dA-F]*(-\d+)*|")


def read_rois(path: Path, request: Request) -> Contents:
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            entries = [e for e in archive.infolist() if e.filename.lower().endswith(".roi")]
            entries = [e for e in entries if not e.filename.startswith("__MACOSX")]
            check_claim(sum(entry.file_size for entry in entries), "bytes", MOST_BYTES)
            files = [(Path(entry.filename).stem, archive.read(entry)) for entry in entries]
    else:
        files = [("", path.read_bytes())]
    if not files or not all(data.startswith(b"Iout") for _, data in files):
        raise Unusable("holds no ImageJ ROI, or is damaged. If it is an archive, unpack it.")
    rois = [(name, roifile.ImagejRoi.frombytes(data)) for name, data in files]
    outlines = []
    for number, (name, roi) in enumerate(rois, 1):
        if roi.roitype in _AREAS and roi.subtype not in _OVERLAYS:
            name = roi.name or name
            kind = "" if _AUTOMATIC_NAME.fullmatch(name) else name
            plane = (roi.z_position, roi.t_position, 0 if roi.c_position else roi.position)
            outlines.append(Outline(_loops(roi), (name,), number, kind, plane))
    if not outlines:
        raise Unusable(
            "holds only lines, points or text. In ImageJ, use Edit > Selection > Line to Area."
        )
    if skipped := len(rois) - len(outlines):
        request.notes.append(f"{counted(skipped, 'selection')} without an area left out")
    how = "with x the column and y the row"
    return joined(outlines, request, how, Space(PIXEL, anchor=CORNER))


def _loops(roi: Any) -> list[Floats]:
    loops = [np.array(loop, dtype=float) for loop in roi.coordinates(multi=True)]
    if roi.options & ROI_OPTIONS.SPLINE_FIT:
        return [_spline(loops[0])]
    if roi.multi_coordinates is not None:
        return loops
    low, high = loops[0].min(axis=0), loops[0].max(axis=0)
    if roi.roitype == ROI_TYPE.OVAL:  # roifile's own has so few points that it loses 0.6%
        return [ellipse((low + high) / 2, *np.diag(high - low) / 2)]
    if roi.roitype == ROI_TYPE.RECT and roi.rounded_rect_arc_size:
        radii = np.minimum(roi.rounded_rect_arc_size, high - low) / 2
        corners = ellipse(np.zeros(2), *np.diag(radii))
        side = np.repeat([[1, 1], [0, 1], [0, 0], [1, 0]], len(corners) // 4, axis=0)
        return [corners + np.where(side, high - radii, low + radii)]
    return loops


def _spline(nodes: Floats) -> Floats:
    """ImageJ stores the nodes alone, and spaces them by the root of their distance."""
    from scipy.interpolate import CubicSpline

    nodes = np.vstack([nodes, nodes[:1]])
    steps = np.maximum(np.linalg.norm(np.diff(nodes, axis=0), axis=1) ** 0.5, 1e-3)
    times = np.append(0, np.cumsum(steps))
    curve = CubicSpline(times, nodes, bc_type="periodic")
    return curve(np.linspace(0, times[-1], max(200, 5 * len(nodes)), endpoint=False))
