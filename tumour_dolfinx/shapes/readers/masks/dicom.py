"""DICOM: which kind of object a file is, and what all kinds share.

Of the patient, only the name and the numbers are read, to keep them out of the names of regions.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import pydicom

from ...contents import Request, Unusable
from ..limits import MOST_BYTES, check_claim
from ..naming import Region, chosen, listed
from .dicom_frames import open_dose, open_series
from .dicom_segments import open_segmentation
from .dicom_structures import open_structures
from .image import Image

_IDENTIFYING = (
    "PatientName",
    "PatientID",
    "OtherPatientIDs",
    "PatientBirthDate",
    "AccessionNumber",
)


def open_dicom(path: Path, request: Request) -> Image:
    if path.is_dir():
        return open_series(sorted(path.iterdir()), request)
    check_claim(path.stat().st_size, "bytes", MOST_BYTES)
    dataset = pydicom.dcmread(path, force=True)  # planning systems often leave out the preamble
    if "SOPClassUID" not in dataset:
        raise Unusable("is not a DICOM file, or is truncated.")

    def choose(regions: list[Region], noun: str) -> tuple[list[Region], str]:
        regions = [replace(region, alias=_anonymous(region.name, dataset)) for region in regions]
        wanted = chosen(regions, request, noun)
        return wanted, f"the {noun} {listed(wanted)}"

    if dataset.get("Modality") == "RTSTRUCT":
        return open_structures(dataset, choose, request)
    if dataset.get("Modality") == "SEG":
        return open_segmentation(dataset, choose, request)
    if dataset.get("Modality") == "RTDOSE" and request.as_map:
        return open_dose(dataset, request)
    return open_series([path], request)


def _anonymous(name: str, dataset: Any) -> str:
    given = [str(dataset.get(key) or "") for key in _IDENTIFYING]
    words = {*given, *re.findall(r"[^\W_]{3,}", " ".join(given))} - {""}
    for word in sorted(words, key=len, reverse=True):
        # A short word counts only where it stands alone.
        form = re.escape(word) if len(word) > 4 else rf"(?<![^\W_]){re.escape(word)}(?![^\W_])"
        name = re.sub(form, "*", name, flags=re.IGNORECASE)
    return name
