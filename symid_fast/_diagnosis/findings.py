"""Reasons not to believe a fit: the one list of checks, and what each bears on."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from .._base.storable import Storable
from .._methods.estimate import Parts
from . import (
    about,
    contradictions,
    disagreement,
    inconstancy,
    loops,
    parts,
    quality,
    resolution,
    timing,
)
from .case import Case
from .intervals import usual_intervals
from .quantities import Topic, quantities


@dataclass(frozen=True)
class Finding(Storable):
    """Gives a reason not to believe a fit. `code` is for programs, and `message` for people.
    `about` has the names, as in `FitResult.to_frame`, of the quantities that it bears on.
    docs/findings.md lists the codes."""

    code: str
    message: str
    about: tuple[str, ...] = field(default=(), compare=False)

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"


class Check(NamedTuple):
    """One assumption of a fit, or one thing that it needs of a record."""

    code: str
    message: Callable[[Case], str | None]  # None if the check passes
    topics: Callable[[Case], Iterable[Topic]] = about.everything
    is_moot: Callable[[Case], bool] = lambda _: False  # since another finding names its cause
    needs_inputs: bool = False


CHECKS = (
    Check("changed", inconstancy.changed, about.variation),
    Check("nonlinear", inconstancy.nonlinear, about.variation),
    Check("oscillatory", timing.oscillatory, is_moot=inconstancy.explains_all),
    Check("dead_time", timing.dead_time, is_moot=inconstancy.explains_all, needs_inputs=True),
    Check("wrong_hold", timing.wrong_hold, about.dynamics, needs_inputs=True),
    Check("feedback", loops.finding, needs_inputs=True),
    Check("outliers", quality.outliers, about.spikes),
    Check("contradicted", contradictions.finding),
    Check("fragile", disagreement.finding, about.alternatives, is_moot=inconstancy.explains_all),
    Check("poor_excitation", resolution.poor_excitation, about.unexcited_inputs, needs_inputs=True),
    Check("collinear_inputs", resolution.collinear_inputs, about.collinear_inputs),
    Check("unidentifiable", resolution.unidentifiable, about.unidentifiable),
    Check(
        "undetermined_gain",
        resolution.undetermined_gain,
        about.undetermined_gains,
        is_moot=inconstancy.is_all_a_change,
    ),
    Check(
        "unresolved_mode",
        resolution.unresolved_mode,
        about.unresolved_modes,
        is_moot=inconstancy.is_all_a_change,
    ),
    Check("poor_fit", quality.poor_fit, about.poorly_fitted, is_moot=inconstancy.explains_all),
    Check("not_converged", quality.stopped_early),
    Check("data_repaired", lambda x: quality.data_repaired(x.support.repairs), about.nothing),
)


def examine(case: Case) -> list[Finding]:
    """Returns the findings on a fit to records, at most one of each kind."""
    has_inputs = bool(case.model.input_names)
    due = [x for x in CHECKS if (has_inputs or not x.needs_inputs) and not x.is_moot(case)]
    if not (failed := [(check, message) for check in due if (message := check.message(case))]):
        return []
    named = parts.parameters(case.support.parts) if case.support.parts else {}
    rows = quantities(case.estimate, usual_intervals(case), named)
    return [Finding(x.code, message, about.names(x.topics(case), rows)) for x, message in failed]


def answer_names(fitted: Parts | None) -> list[str]:
    """Returns the names of a drawing's derived quantities, which are what its user asks for."""
    return list(fitted.reported.derived) if fitted else []


def doubts(finding: Finding, answer: Sequence[str]) -> bool:
    """Says whether a finding bears on the quantities of an `answer`, or on any if that has none."""
    return not set(answer).isdisjoint(finding.about) if answer else bool(finding.about)
