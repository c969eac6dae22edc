"""The findings on timing: dead times, holds, and the oscillation that a dead time mimics."""

import numpy as np

from .._base.messages import TO_READ_OR_RECORD, Message, Option
from .._base.text import listed
from .._base.units import duration_text
from .._methods import policy
from .._models.eigenform import unit_of_time
from . import hesitation, oscillation
from .case import Case, remembered
from .holds import better_holds, switching
from .intervals import usual_intervals
from .skew import Skew, skew
from .trials import Retimed, moves


def oscillatory(case: Case) -> str | None:
    """Returns the message on complex poles. They mimic a delay and a delay mimics them, so only the
    better reading is given."""
    if not case.model.input_names:
        return _oscillatory(case)
    late = _late(case)
    return None if skew(case) or (late and late.explains_all) else _oscillatory(case)


def dead_time(case: Case) -> str | None:
    """Returns the message on a dead time that the fit lacks, or that the record does not fix."""
    found = skew(case)
    if found and found.rows < 0:
        return _out_of_step(case, found)
    if (late := _late(case)) and not oscillatory(case):
        return _dead_time(case, late)
    return _out_of_step(case, found) if found else _open_delay(case)


@remembered
def _late(case: Case) -> hesitation.DeadTime | None:
    """Returns the dead times that the modes mimic."""
    return hesitation.dead_time(case, usual_intervals(case))


@remembered
def _oscillatory(case: Case) -> str | None:
    """Returns a message if complex poles explain the record far better than real ones."""
    is_close = case.fit_percent.min() >= policy.NO_RESONANCE_PERCENT or case.is_white
    if is_close or not (case.model.order and (pair := oscillation.resonance(case))):
        return None
    period = duration_text(pair.period, unit_of_time(case.model))
    what = f"Complex poles (period {period}, damping ratio {pair.damping:.2g}) explain the record "
    if case.timing.delay_errors or not case.model.input_names:  # no delay is left to try
        return (
            f"{what}far better than real ones: the system oscillates, which a symmetric one does "
            "not. Use a general state-space method."
        )
    return Message(
        f"{what}far better than real ones: the system oscillates, or has a dead time. A symmetric "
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


def _out_of_step(case: Case, found: Skew) -> str:
    """Returns the message on an output that is logged before or after its input."""
    model, (o, c, *_), unit = case.model, found.retimed, unit_of_time(case.model)
    y, u = repr(model.output_names[o]), repr(model.input_names[c])
    rows = round(model.delays[c] / model.dt) + found.rows  # in all, with the fit's own delay
    count = f"{abs(rows)} row{'s' * (abs(rows) != 1)}"
    time = duration_text(abs(rows) * model.dt, unit, digits=2)
    span = count if time == str(abs(rows)) else f"{count} ({time})"
    moved = _moved_feedthrough(case, found.retimed)
    if rows < 0:
        loop = f" If a controller computes {u} from {y}, this is its law, and not the system."
        return (
            f"{y} moves {span} before {u} does, so the two are logged out of step.{moved} No delay "
            f"can be negative: move the readings of {y} {count} later, or those of {u} {count} "
            f"earlier, and fit again.{loop * bool(found.retimed.direct[1] < 0)}"
        )
    what = f"{y} answers {u} {span} late, as if the two were logged out of step.{moved} "
    if case.timing.delay_errors:
        return f"{what}An input has one delay for all outputs, so move the readings of a late one."
    if model.delays[c]:
        return Message(what, "Give that as its ", Option("delay"), ", in place of the present one.")
    return Message(what, "Fit with ", Option("delay", "auto"), ".")


def _moved_feedthrough(case: Case, retimed: Retimed) -> str:
    """Returns a sentence on the feedthrough under another timing, or none if that hardly moves."""
    own, limits = case.model.D[retimed.output, retimed.input], retimed.direct
    if not moves(limits, own) or limits.prod() <= 0:
        return ""
    return f" Timed rightly, the feedthrough is about {limits.mean():.3g}, and not {own:.3g}."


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
    if skew(case):
        return None
    if not (holds := better_holds(case)):
        return _between_rows(case)
    by_name = dict(zip(case.model.input_names, holds, strict=True))
    return Message(
        "The record is explained far better with ",
        Option("hold", holds[0] if len(set(holds)) == 1 else by_name),
        ". Check whether the logger writes a value at the start of its interval or at the end, and "
        "give that hold ",
        TO_READ_OR_RECORD,
        ".",
    )


def _between_rows(case: Case) -> str | None:
    """Returns a message if an input switches at instants that the rows do not show."""
    if not (paths := switching(case)):
        return None
    names, c = case.model.input_names, paths[0].input
    holds = dict(zip(names, case.model.hold, strict=True)) | {names[c]: "linear"}
    moved = _moved_feedthrough(case, paths[0]) if len(paths) == 1 else ""
    return Message(
        f"The input {names[c]!r} switches between the rows, at instants that differ from switch to "
        f"switch, which biases the fastest parts of the response.{moved} Log a row at each switch, "
        "or give ",
        Option("hold", holds if names[1:] else "linear"),
        " ",
        TO_READ_OR_RECORD,
        ", which is right on average.",
    )
