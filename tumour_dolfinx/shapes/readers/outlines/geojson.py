"""Polygons in GeoJSON, as QuPath writes them."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ....text import decode
from ...contents import Contents, Request, Unusable
from ...preparation.wording import counted
from ...space import CORNER, Space
from .polygons import Outline, joined


def read_geojson(path: Path, request: Request) -> Contents:
    text = decode(path.read_bytes()).strip()
    # Some programs write a document on each line.
    documents, end = [], 0
    while end < len(text):
        try:
            document, end = json.JSONDecoder().raw_decode(text, end)
        except json.JSONDecodeError as error:
            raise Unusable(
                f"is not valid JSON, or is truncated: see line {error.lineno}, column "
                f"{error.colno}. Export it again."
            ) from None
        documents.append(document)
        while end < len(text) and text[end].isspace():
            end += 1
    outlines, skipped = [], 0
    for geometry, properties in _geometries(documents, {}):
        if loops := _loops(geometry):
            outlines.append(_outline(loops, geometry, properties))
        else:
            skipped += 1
    if not outlines:
        raise Unusable("holds no GeoJSON polygon. Export the tumour's annotation as GeoJSON.")
    if skipped:
        request.notes.append(f"{counted(skipped, 'object')} without an area left out")
    return joined(outlines, request, "with x its first coordinate", Space(anchor=CORNER))


def _geometries(item: Any, properties: dict[str, Any]) -> Iterator[tuple[Any, dict[str, Any]]]:
    if isinstance(item, list):
        for member in item:
            yield from _geometries(member, properties)
    elif isinstance(item, dict) and "coordinates" in item:
        yield item, properties
    elif isinstance(item, dict):
        members = [item.get(key) for key in ("features", "geometry", "geometries")]
        yield from _geometries(members, item.get("properties") or properties)


def _loops(geometry: dict[str, Any]) -> list[np.ndarray]:
    kind, given = geometry.get("type"), geometry["coordinates"]
    if kind == "MultiPolygon":
        given = [ring for polygon in given for ring in polygon]
    elif kind == "LineString" and len(given) > 3 and given[0] == given[-1]:
        given = [given]
    elif kind != "Polygon":
        return []
    return [np.array(ring, dtype=float) for ring in given if ring]


def _outline(loops: list[np.ndarray], geometry: dict[str, Any], about: dict[str, Any]) -> Outline:
    heights = {z for loop in loops for z in loop[:, 2:3].flat} or {0}
    if len(heights) > 1:
        raise Unusable("is not a plane outline: its z varies. Give a closed surface instead.")
    kind = about.get("classification") or ""
    if isinstance(kind, dict):
        kind = kind.get("name") or ": ".join(kind.get("names", ()))
    names = tuple(str(name) for name in (kind, about.get("name"), about.get("label")) if name)
    plane = geometry.get("plane") or {}
    where = (*heights, plane.get("z", 0), plane.get("t", 0))
    return Outline([loop[:, :2] for loop in loops], names, None, names[0] if names else "", where)
