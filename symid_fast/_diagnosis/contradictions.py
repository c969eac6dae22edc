"""Where the data reject what the user gave: units, signs, and known values."""

import numpy as np

from .._base.messages import IN_KNOWN, Message, Option, joined
from .._base.text import listed
from .._base.units import stated
from . import parts
from .case import Case
from .quantities import quoted_path


def finding(case: Case) -> str | None:
    """Returns the message on the most basic contradiction, which may cause the others."""
    return _mixed_units(case) or _wrong_signs(case) or _wrong_parts(case) or _wrong_gains(case)


def _wrong_gains(case: Case) -> str | None:
    """Returns a message on the known gains and offsets that the data contradict."""
    support, model = case.support, case.model
    if (free := support.contradiction) is None:
        return None
    if case.operating_point is not None:
        return _turning_offset(case, model.input_names[case.operating_point])
    values = [
        f"the gain of {quoted_path(model, o, c)} is {free.dc_gain[o, c]:.4g} "
        f"(not {support.known_gains[o, c]:.4g})"
        for o, c in np.argwhere(~np.isnan(support.known_gains))
    ]
    if support.offset == "known":
        values += [
            f"the offset of {name!r} is {free.offset[o]:.4g} (not {model.offset[o]:.4g})"
            for o, name in enumerate(model.output_names)
        ]
    options = ["gains"] * (not np.isnan(support.known_gains).all()) + ["offset"] * (
        support.offset == "known"
    )
    return (
        f"The data plainly contradict what was given as known. Left to them, {listed(values)}. "
        f"Check the units and signs in {' and '.join(options)}, or look for a missing input."
    )


def _turning_offset(case: Case, name: str) -> str:
    """Returns the message on an offset that the data do not want to be monotonic."""
    return Message(
        f"The data fit far better with an offset that both rises and falls with {name!r}, which a "
        "reciprocal model cannot have. If it truly does, leave that constraint out. Else look for "
        "a drift",
        case.advice(", or give experiments with different levels ", Option("offset", "each")),
        ".",
    )


def _mixed_units(case: Case) -> str | None:
    """Returns a message if a drawing joins channels whose names give different units."""
    if not case.support.parts:
        return None
    fitted = parts.fitted_parts(case.support.parts)
    for names in (fitted.levels(case.model.input_names), fitted.flows(case.model.input_names)):
        if len(stated(names)) > 1:
            return Message(
                f"The drawing takes {listed(list(map(repr, names)))} to have one unit, but their "
                "names give several. Convert them with ",
                Option("define"),
                ", under new names.",
            )
    return None


def _wrong_parts(case: Case) -> str | None:
    """Returns a message on known parts that the data contradict or push to a limit."""
    if not (fitted := case.support.parts):
        return None
    sentences, values, refuted = [], [], parts.contradicted(fitted, case.support.freed_parts)
    for label, value in refuted.items():
        given = fitted.reported.drawing.known[fitted.reported.fitted[label]]
        if isinstance(given, tuple):
            values.append(
                f"{label!r} is {value:.4g} (not between {given[0]:.4g} and {given[1]:.4g})"
            )
        elif isinstance(given, dict):
            values.append(
                f"{label!r} is {value:.4g} (not {given['value']:.4g} ± {given['deviation']:.2g})"
            )
        else:
            values.append(f"{label!r} is {value:.4g} (not {given:.4g})")
    if values:
        sentences.append(
            f"The data plainly contradict what was given as known. Left to them, {listed(values)}."
        )
    if ends := parts.on_a_limit(fitted, refuted):
        values = [f"{name!r} ends on the {side} limit of its range" for name, side in ends.items()]
        sentences.append(f"{listed(values)}, so the data would take it further.")
    advice = Message("Check the units ", IN_KNOWN, ", or look for a part that the drawing lacks.")
    return joined(" ", [*sentences, advice]) if sentences else None


def _wrong_signs(case: Case) -> str | None:
    """Returns a message on flows that the drawing fits far better when negated."""
    if not (names := case.support.wrong_signs):
        return None
    return (
        f"The drawing fits far better with the sign of {listed(list(map(repr, names)))} reversed. "
        "A flow counts into its node, so cooling is negative, and a sensor counts from the first "
        "end of its resistor to the second, or into a held node. Check the sign before you use "
        "these parts."
    )
