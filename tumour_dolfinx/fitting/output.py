"""The files of a fit. From its first run on, they hold the best values so far."""

import csv
import io
import json
import math
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..case.case import Case
from ..errors import InputError
from ..files import check_format, is_our_picture, write_text
from ..results.folder import blaming, refuse_to_replace, require_writable
from ..results.lock import Lock
from ..results.summary import is_summary, read_summary, write_summary
from ..text import as_cell
from .estimation.problem import Point
from .estimation.search import Milestone
from .experiment import Experiment
from .summary import heading, rmse_of, typical_values
from .targets import Targets

SUMMARY, CASE, _CURVE, PICTURE = _FILES = "fit.json", "best.toml", "prediction.csv", "fit.png"
_INTERRUPTED = "interrupted"
_SECONDS = 0.5  # between two saves


class FitFolder:
    """`earlier` is where a fit of the same case and data has come to in it."""

    def __init__(self, path: Path, experiment: Experiment, targets: Targets) -> None:
        self.path, self._experiment, self._targets = path, experiment, targets
        self._lock = Lock(path)
        self.earlier: Milestone | None = None
        self.profiles: dict[str, Any] = {}
        self._is_taken, self._saved = False, -math.inf
        self._unsaved: tuple[Point, Milestone] | None = None

    def reserve(self, overwrite: bool, may_extend: bool) -> None:
        """Refuse a folder that the fit cannot have, and write nothing. `may_extend` lets it go on
        from the same fit even if that has ended."""
        require_writable(self.path)
        if not is_summary(self.path / SUMMARY):
            return refuse_to_replace((self.path / name for name in _FILES), "`fit`")
        summary = json.loads((self.path / SUMMARY).read_bytes())
        has_ended = summary.get("status") != _INTERRUPTED
        if not has_ended or may_extend:
            self.earlier = self._milestone(summary)
        if self.earlier and has_ended:
            self.profiles, self._is_taken, self._saved = summary.get("profiles", {}), True, math.inf
        if self.earlier is None and not overwrite:
            other = "a fit" if has_ended else "an interrupted fit of another case or other data"
            raise InputError(
                f"{self.path} already holds {other}: choose another folder, or replace it with "
                "--overwrite (overwrite=True in Python)"
            )
        with blaming(self.path, "write to"):
            self._lock.acquire()

    def _milestone(self, summary: dict[str, Any]) -> Milestone | None:
        with suppress(InputError, LookupError, TypeError, ValueError):
            check_format(summary.get("format"), self.path)
            search, keys = summary["search"], self._experiment.keys
            x, spread = keys.coordinates(np.array(search["values"])), np.array(search["spreads"])
            is_whole = x.shape == (len(self._experiment.series), *spread.shape)
            if (
                search["stamp"] == self._experiment.stamp
                and is_whole
                and np.isfinite(x + spread).all()
            ):
                return Milestone(x, spread, int(search["starts"]))
        return None

    def note(self, point: Point, milestone: Milestone) -> None:
        self._unsaved = point, milestone
        if time.monotonic() - self._saved > _SECONDS:
            self._save()

    def close(self) -> None:
        with suppress(InputError):  # it must not hide why the fit ends
            if self._saved < math.inf:
                self._save()
        self._lock.release()

    def _save(self) -> None:
        if self._unsaved is None:
            return
        (point, milestone), experiment = self._unsaved, self._experiment
        values = typical_values(experiment, point)
        blank = dict.fromkeys(("low", "high", "standard_error"))
        summary = heading(_INTERRUPTED) | {
            "parameters": {
                key: {"value": float(value)} | blank
                for key, value in zip(experiment.keys.names, values, strict=True)
            },
            "rmse": rmse_of(self._targets, point.misfits),
            "undetermined": [],
            "warnings": ["The fit has not ended. The same command goes on from these values."],
            "search": state_of(experiment, milestone),
        }
        self._write(summary, experiment.common_case(values), ["The fit has not ended."])
        self._saved, self._unsaved = time.monotonic(), None

    def finish(self, summary: dict[str, Any], case: Case, prediction: dict[str, Any]) -> None:
        self._unsaved = None
        remarks = [
            f"The data do not fix {key}: its value here is arbitrary."
            for key in summary["undetermined"]
        ]
        self._write(summary, case, remarks, as_csv(prediction))

    def _write(self, summary: dict[str, Any], case: Case, more: list[str], curve: str = "") -> None:
        experiment, remarks = self._experiment, ["The best case of a fit."]
        if start := experiment.request.start:
            remarks.append(f"Its t = 0 is the data's t = {start:g}.")
        if len(experiment.series) > 1:
            remarks.append("It has the subjects' medians, and only what all were given alike.")
        with blaming(self.path, "write to"):
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
            write_summary(self.path / SUMMARY, summary)
            if not self._is_taken:
                self._clear()
            text = "".join(f"# {remark}\n" for remark in remarks + more) + "\n" + case.to_toml()
            write_text(self.path / CASE, text)
            if curve:
                write_text(self.path / _CURVE, curve)

    def _clear(self) -> None:
        """What an earlier fit left would pass for this one's."""
        for picture in filter(is_our_picture, self.path.glob("profile_*.png")):
            picture.unlink()
            picture.with_suffix(".csv").unlink(missing_ok=True)
        for name in (_CURVE, PICTURE):
            (self.path / name).unlink(missing_ok=True)
        self._is_taken = True


def add_to_summary(
    folder: Path | None, summary: dict[str, Any], table: str, name: str, entry: Any
) -> bool:
    """Unless the folder has since been given to another fit than that of `summary`."""
    if folder is None or not is_summary(path := folder / SUMMARY):
        return False
    if (stored := read_summary(path)).get("search") != summary["search"]:
        return False
    stored[table][name] = entry
    with blaming(folder, "write to"):
        write_summary(path, stored)
    return True


def state_of(experiment: Experiment, milestone: Milestone) -> dict[str, Any]:
    """The entry `search` of fit.json, from which a fit goes on."""
    return {
        "stamp": experiment.stamp,
        "values": experiment.keys.values(milestone.x).tolist(),
        "spreads": milestone.spread.tolist(),
        "starts": milestone.starts,
    }


def as_csv(columns: dict[str, Any]) -> str:
    def cell(value: Any) -> str:
        return (
            as_cell(value) if isinstance(value, str) else "" if np.isnan(value) else f"{value:.8g}"
        )

    rows, text = zip(*columns.values(), strict=True), io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([list(columns), *(map(cell, r) for r in rows)])
    return text.getvalue()
