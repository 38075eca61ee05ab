"""The files of a fit."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files import write_text
from ..results.folder import blaming, refuse_to_replace, require_writable
from ..results.summary import is_summary, write_summary
from .outcome import Fit

_SUMMARY, _CASE, _CURVE, _PICTURE = _FILES = "fit.json", "best.toml", "prediction.csv", "fit.png"


def reserve(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that the fit cannot have, and write nothing."""
    require_writable(folder)
    if not is_summary(folder / _SUMMARY):
        refuse_to_replace((folder / name for name in _FILES), "`fit`")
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
