"""The files of a fit."""

import os
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files import write_text
from ..results.folder import blaming
from ..results.summary import is_summary, write_summary
from .outcome import Fit

_SUMMARY, _CASE, _CURVE, _PICTURE = _FILES = "fit.json", "best.toml", "prediction.csv", "fit.png"


def reserve(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that the fit cannot have, and write nothing."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise InputError(f"{nearest} is not a writable folder: choose another place for the fit")
    if not is_summary(folder / _SUMMARY):
        for path in filter(os.path.lexists, (folder / name for name in _FILES)):
            raise InputError(
                f"{path} is not from `fit`, which would replace it: choose another folder, or "
                "move it away"
            )
    elif not overwrite:
        raise InputError(
            f"{folder} already holds a fit: choose another folder, or replace it with --overwrite "
            "(overwrite=True in Python)"
        )


def write(fit: Fit, folder: Path) -> None:
    remarks = ["The best case of a fit."]
    if start := fit.summary["start"]:
        remarks.append(f"Its t = 0 is the data's t = {start:g}.")
    remarks += [
        f"The data do not fix {key}: its value here is arbitrary." for key in fit.undetermined
    ]
    rows = zip(*fit.prediction.values(), strict=True)
    lines = [list(fit.prediction), *(["" if np.isnan(v) else f"{v:.8g}" for v in r] for r in rows)]
    with blaming(folder, "write to"):
        folder.mkdir(parents=True, exist_ok=True)
        write_summary(folder / _SUMMARY, fit.summary)
        write_text(folder / _CASE, "".join(f"# {r}\n" for r in remarks) + "\n" + fit.case.to_toml())
        write_text(folder / _CURVE, "".join(",".join(line) + "\n" for line in lines))
    fit.plot(folder / _PICTURE)
