"""A case with its data: who was measured, what each was given, and what is to be fitted."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..batches.fingerprints import fingerprint
from ..case.case import Case
from ..case.template import CaseLike, Template
from ..errors import InputError, TumourWarning, warn
from ..settings.checks import Checks
from .ball.equations import stays_a_ball
from .ball.solver import ball_columns_of
from .observations import SIZES, Observations, Subject
from .request import read_request
from .scans import read_scans, scale_of
from .tables.reading import read_observations
from .trial import quietly
from .unknowns import check_layout, read_keys


@dataclass(frozen=True)
class Series:
    """The subjects that one run stands for: one, or all who differ in nothing."""

    subjects: list[int]
    settings: dict[str, Any]  # of the keys that are given, and of the doses
    arm: str
    end: float  # on the model's clock


class Experiment:
    """`fitted` and `held_out` divide the `observations`, as `scans` and `held_scans` do the
    scans. The `doubts` about the tables have been given as warnings."""

    def __init__(self, case: CaseLike, overrides: Iterable[str], fit: Mapping[str, Any]) -> None:
        self.template = template = Template(case, overrides)
        with Checks() as check:
            with check.gathering():
                self.request = read_request(template.tables.get("fit", {}), fit, template.folder)
            run = template.tables.get("run", {})
            has_end = not isinstance(run, dict) or run.get("end") is not None
            self.first = first = template.case({} if has_end else {"run.end": 1e-9})
        request = self.request
        with Checks() as check:
            with check.gathering():
                self.keys = read_keys(request, first)
            if request.layout:
                check_layout(request.layout, request.free, first)
            with warnings.catch_warnings(record=True, action="always") as said:
                self.observations = found = self._read()
        with warnings.catch_warnings(record=True, action="always") as of_scans:
            scans = read_scans(request.scans, first.shape)
        doubts = [str(one.message) for one in (*said, *of_scans) if one.category is TumourWarning]
        self.doubts = list(dict.fromkeys([*doubts, *_about_peaks(found)]))
        for doubt in self.doubts:
            warn(doubt)
        self.dim, self.scale = first.shape.dim, scale_of(first.shape)
        is_held, self.scans, self.held_scans = _last_times(found, request.hold_out), scans, []
        if scans and request.hold_out:  # the table and the scans are then one course in time
            cut = np.unique([*found.t, *(one.t for one in scans)])[-request.hold_out :][0]
            is_held, self.scans = found.t >= cut, [one for one in scans if one.t < cut]
            self.held_scans = [one for one in scans if one.t >= cut]
        self.fitted, self.held_out = _some(found, ~is_held), _some(found, is_held)
        self.series = self._series()
        self.series_of = np.zeros(len(found.subjects), int)
        for index, series in enumerate(self.series):
            self.series_of[series.subjects] = index
        self._check_counts()
        measured = set(found.quantities) - set(SIZES)
        self.by_ball = not scans and measured <= ball_columns_of(first.model)
        for index in range(len(self.series)):
            self.by_ball &= stays_a_ball(self._checked_case(index))
        self.stamp = self._stamp()

    def settings(self, series: int, values: Floats) -> dict[str, Any]:
        own = self.series[series]
        free = dict(zip(self.keys.names, map(float, values), strict=True))
        return own.settings | free | {"run.end": own.end}

    def case(self, series: int, values: Floats) -> Case:
        return quietly(self.template, self.settings(series, values))

    def common_case(self, values: Floats) -> Case:
        """With only what all subjects were given alike."""
        first, *others = (one.settings for one in self.series)
        differing = {key for one in others for key in one | first if one.get(key) != first.get(key)}
        settings = {k: v for k, v in self.settings(0, values).items() if k not in differing}
        return quietly(self.template, settings | {"run.end": max(s.end for s in self.series)})

    def name_of(self, series: int) -> str:
        own = self.series[series]
        names = [self.observations.subjects[i].name for i in own.subjects]
        is_whole_arm = sum(one.arm == own.arm for one in self.series) == 1 < len(names)
        return own.arm if is_whole_arm else ", ".join(names)

    def _stamp(self) -> str:
        """It changes with the case, with the data and with what is asked. It must be taken before
        any run, which leaves its traces in a shape."""
        request, found = self.request, self.observations
        asked = self.keys.names, request.each, request.population, request.bounds, request.is_log
        data = found.quantities, found.t, found.values, found.sides, found.quantity, found.subject
        scans = [(scan.t, scan.corners) for scan in self.scans + self.held_scans]
        settings = self.first.model, self.first.shape, self.first.numerics
        given = [one.settings for one in self.series], request.hold_out, request.start
        return fingerprint((asked, data, scans, settings, given)).hex()[:16]

    def _read(self) -> Observations:
        request, none = self.request, np.empty(0, int)
        if request.layout is None:
            return Observations([], [Subject("")], none * 1.0, none * 1.0, none, none, none, {})
        has_own = bool(request.each or request.population)
        return read_observations(
            request.layout, request.start, needs_subjects=has_own, positive=request.is_log
        )

    def _series(self) -> list[Series]:
        found, members = self.observations, dict[Any, list[int]]()
        for index, one in enumerate(found.subjects):
            kind = index if self.keys.own.any() else repr([one.given, one.doses])
            members.setdefault(kind, []).append(index)
        last = np.full(len(found.subjects), max([s.t for s in self.request.scans], default=-np.inf))
        np.maximum.at(last, found.subject, found.t)
        arms, start = _arms(found.subjects), self.request.start
        return [
            Series(
                some,
                self._given_to(found.subjects[some[0]]),
                arms[some[0]],
                max(float(last[some].max()) - start, self.first.run.end),
            )
            for some in members.values()
        ]

    def _given_to(self, subject: Subject) -> dict[str, Any]:
        if not subject.doses:
            return dict(subject.given)
        equations, amount = self.first.model.equations, "amount"
        while amount in (*equations.known, *equations.parameters):
            amount += "_"
        doses = [
            {
                "at": [t - self.request.start for t in times],
                "set": {name: f"{name} + {amount}"},
                "columns": {amount: amounts},
            }
            for name, (times, amounts) in subject.doses.items()
        ]
        own = [dose.table() for dose in self.first.model.doses]
        return subject.given | {"model.doses": own + doses}

    def _checked_case(self, series: int) -> Case:
        try:
            return self.case(series, self.keys.guess)
        except InputError as error:
            name = self.observations.subjects[self.series[series].subjects[0]].name
            raise InputError(f"With what fit.data gives the subject {name!r}: {error}") from None

    def _check_counts(self) -> None:
        keys, request, rows = self.keys, self.request, len(self.fitted.t)
        unknowns = int(np.sum(~keys.each) + len(self.series) * np.sum(keys.each))
        if request.population and len(self.series) < 2:
            raise InputError(
                "fit.population needs at least two subjects, and fit.data has one. Check "
                "fit.columns.subject and fit.where."
            )
        can_fit = self.scans or (self.fitted.t > request.start).any()
        if request.hold_out and not (can_fit and (len(self.held_out.t) or self.held_scans)):
            raise InputError(
                f"fit.hold_out = {request.hold_out} leaves no time after fit.start to fit, or none "
                "to forecast. Hold out fewer times."
            )
        if rows + sum(scan.count for scan in self.scans) <= unknowns:
            what = (
                "values that fit.free and fit.each ask for" if request.each else "keys in fit.free"
            )
            raise InputError(
                f"fit.data has {rows} sizes{' before those held out' * bool(request.hold_out)}, "
                f"which are too few for the {unknowns} {what}. Give more sizes than that."
            )


def _about_peaks(found: Observations) -> Iterator[str]:
    """A row at a dose's time is compared with the level before that dose."""
    for t, value, quantity, subject, side in zip(
        found.t, found.values, found.quantity, found.subject, found.sides, strict=True
    ):
        name = found.quantities[quantity]
        times = found.subjects[subject].doses.get(name, [[]])[0]
        if times[:1] == [t] and value > 0 and side >= 0:
            yield (
                f"fit.data has a value of {name} at the time of its first dose, which is compared "
                "with the level before that dose. If it was taken after, give it a later time."
            )


def _last_times(found: Observations, count: int) -> Mask:
    """Each subject keeps at least its first time."""
    is_late = np.zeros(len(found.t), bool)
    for rows in by_label(found.subject) if count else ():
        times = np.unique(found.t[rows])
        is_late[rows] = found.t[rows] > times[max(len(times) - count, 1) - 1]
    return is_late


def by_label(labels: Ints) -> list[Ints]:
    """The indices of each label that occurs, in order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


def _some(found: Observations, chosen: Mask) -> Observations:
    arrays: dict[str, Any] = {
        name: one[chosen] for name, one in vars(found).items() if isinstance(one, np.ndarray)
    }
    return replace(found, **arrays)


def _arms(subjects: list[Subject]) -> list[str]:
    """A name for what each was given. A key that differs between most subjects makes no arms."""
    labels: list[list[str]] = [[] for _ in subjects]
    for key in subjects[0].given:
        count = len({one.given[key] for one in subjects})
        if 1 < count <= max(len(subjects) / 2, 2):
            for label, one in zip(labels, subjects, strict=True):
                label.append(f"{key.rpartition('.')[2]} = {one.given[key]:g}")
    if len({tuple(one.doses) for one in subjects}) > 1:
        for label, one in zip(labels, subjects, strict=True):
            label.append(f"doses of {', '.join(one.doses)}" if one.doses else "no doses")
    return [", ".join(label) for label in labels]
