"""The findings on timing: dead times, holds, and the oscillation that a dead time mimics."""

from typing import cast

import numpy as np

from .._base.messages import TO_READ_OR_RECORD, Message, Option
from .._base.text import listed
from .._base.units import duration_text
from .._methods import policy
from .._models.eigenform import unit_of_time
from . import hesitation, oscillation
from .case import Case, remembered
from .holds import better_holds
from .intervals import Intervals


def oscillatory(case: Case, intervals: Intervals) -> str | None:
    """Returns the message on complex poles. They mimic a delay and a delay mimics them, so only the
    better reading is given."""
    late = _late(case, intervals)
    return None if late and late.explains_all else _oscillatory(case)


def dead_time(case: Case, intervals: Intervals) -> str | None:
    """Returns the message on a dead time that the fit lacks, or that the record does not fix."""
    if (late := _late(case, intervals)) and not oscillatory(case, intervals):
        return _dead_time(case, late)
    return _open_delay(case)


def _late(case: Case, intervals: Intervals) -> hesitation.DeadTime | None:
    """Returns the dead times that the modes mimic, which are sought once for a case."""
    if _late not in case.studies:
        case.studies[_late] = hesitation.dead_time(case, intervals)
    return cast(hesitation.DeadTime | None, case.studies[_late])


@remembered
def _oscillatory(case: Case) -> str | None:
    """Returns a message if complex poles explain the record far better than real ones."""
    is_close = case.fit_percent.min() >= policy.NO_RESONANCE_PERCENT or case.is_white
    if is_close or not (case.model.order and (pair := oscillation.resonance(case))):
        return None
    period = duration_text(pair.period, unit_of_time(case.model))
    return Message(
        f"Complex poles (period {period}, damping ratio {pair.damping:.2g}) explain the record "
        "far better than real ones: the system oscillates, or has a dead time. A symmetric "
        "system does neither. Try ",
        Option("delay", "auto"),
        ", or use a general state-space method.",
    )


def _dead_time(case: Case, late: hesitation.DeadTime) -> str:
    """Returns the message on dead times that the modes mimic."""
    model = case.model
    delays = [
        f"{duration_text(delay, unit_of_time(model), digits=2)} on {name!r}"
        for name, delay in zip(model.input_names, late.delays, strict=True)
        if delay >= model.dt / 2
    ]
    return Message(
        f"A dead time of about {listed(delays)} explains the record far better than modes, which "
        "can only mimic it. Fit with ",
        Option("delay", "auto"),
        ".",
    )


def _open_delay(case: Case) -> str | None:
    """Returns a message on the dead times whose standard error is infinite."""
    errors = case.timing.delay_errors
    names = [repr(case.model.input_names[c]) for c in np.flatnonzero(np.isinf(errors))]
    if not names:
        return None
    return Message(
        f"The first rows do not fix the dead time of {listed(names)}, or it is too long for them. "
        "Give it in ",
        Option("delay"),
        ", or record for longer.",
    )


def wrong_hold(case: Case) -> str | None:
    """Returns a message if the inputs do something else between the rows than was assumed."""
    if not (holds := better_holds(case)):
        return None
    by_name = dict(zip(case.model.input_names, holds, strict=True))
    return Message(
        "The record is explained far better with ",
        Option("hold", holds[0] if len(set(holds)) == 1 else by_name),
        ". Check whether the logger writes a value at the start of its interval or at the end, and "
        "give that hold ",
        TO_READ_OR_RECORD,
        ".",
    )
