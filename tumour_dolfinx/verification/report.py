"""Run studies, and set their outcomes out as tables."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass
from functools import partial

from ..batches.workers import as_finished, in_order
from ..errors import RunStopped
from .growth import Rate
from .orders import Convergence
from .suite import Section, Study

_LABEL, _COLUMN = 32, 14
_HEADINGS = {"bulk_pressure": "u in bulk", "boundary_pressure": "u on boundary"}


@dataclass(frozen=True)
class Stopped:
    reason: str

    @property
    def short(self) -> list[str]:
        return ["a run stopped"]


type Outcome = Convergence | Rate | Stopped


def report(sections: Sequence[Section], workers: int, show: Callable[[str], None]) -> list[str]:
    """Show each line as soon as it is known. Returns a sentence for each study that falls short."""
    jobs = [partial(_attempt, study) for section in sections for study in section.studies]
    failures = []
    with as_finished(jobs, workers) as finished:
        outcomes = in_order(finished)
        for section in sections:
            show(section.title)
            headed = False
            for study, outcome in zip(section.studies, outcomes, strict=False):
                if not headed and not isinstance(outcome, Stopped):
                    show(_line("", _headings(outcome)))
                    headed = True
                show(_line(study.label, _cells(outcome)) + ("  SHORT" if outcome.short else ""))
                if outcome.short:
                    failures.append(f"{section.topic}, {study.label}: {', '.join(outcome.short)}")
            show("")
    return failures


def _attempt(study: Study) -> Outcome:
    try:
        return study()
    except RunStopped as stop:
        return Stopped(str(stop))


def _line(label: str, cells: Iterator[str]) -> str:
    return label.ljust(_LABEL) + " ".join(cell.rjust(_COLUMN) for cell in cells)


def _headings(outcome: Convergence | Rate) -> Iterator[str]:
    if isinstance(outcome, Rate):
        yield from ("of the radius", "of the normal", "exact", "larger gap")
    else:
        yield from (_HEADINGS.get(name, name) for name in outcome.orders)


def _cells(outcome: Outcome) -> Iterator[str]:
    if isinstance(outcome, Stopped):
        yield outcome.reason
    elif isinstance(outcome, Rate):
        yield from (f"{rate:.5f}" for rate in astuple(outcome))
        yield f"{outcome.gap:.2%}"
    else:
        for name, order in outcome.orders.items():
            yield f"{outcome.errors[-1][name]:.1e} ({order:.2f})"
