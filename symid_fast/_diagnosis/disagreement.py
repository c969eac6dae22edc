"""Where another sound way of fitting gives a quite different answer."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.messages import Message, Option, joined
from .._methods import policy
from .._methods.estimate import AlternativeAnswer, Termination, posterior_of
from .case import Case
from .excitation import unexcited_inputs
from .parts import coordinates, loose

# By the kind of alternative: the sentences on what would settle the disagreement.
SETTLED_BY: dict[str, list[str]] = {
    "static": ["The outputs lag behind the inputs, so leave the order to the data."],
    "order": [
        "Record for longer, with each input held until the outputs settle.",
        Message("Or set ", Option("order"), "."),
    ],
    "start": [
        Message("If you know how it started, say so in ", Option("initial_state"), "."),
        "Record from equilibrium.",
    ],
    "step": [Message("If it started at rest, say so with ", Option("initial_state", False), ".")],
    "criterion": [
        Message(
            "If disturbances are large or the input reacts to them, set ",
            Option("noise", True),
            ".",
        ),
        Message(
            "If the model is too simple for the fastest changes, set ", Option("noise", False), "."
        ),
        "A known gain or part settles it too.",
    ],
    "flow": [
        Message(
            "If nothing unlogged heats the system and no sensor is biased, set ",
            Option("offset", False),
            ".",
        )
    ],
    "mean": ["If the flow's size is roughly known, give it in known, with a deviation."],
    "optimum": ["Give a part as known, add a sensor, or simplify the drawing."],
}


class Disagreement(NamedTuple):
    quantity: str
    own: float
    other: float
    alternative: AlternativeAnswer
    strength: float  # the difference, in standard errors of the fit


def finding(case: Case) -> str | None:
    """Returns the message on the alternative fit that differs most, if this fit is sound."""
    support, estimate = case.support, case.estimate
    is_unsound = (
        estimate.fit_percent.min() <= 0 or estimate.termination is not Termination.CONVERGED
    )
    if (
        is_unsound
        or support.wrong_signs
        or support.freed_parts is not None
        or not (found := _strongest(case))
    ):
        return None
    quantity, own, other, (kind, label, *_), _ = found
    what = f"The {quantity} is {own:.4g} here, but {other:.4g} {label}, which is a sound fit too."
    return joined(
        " ", [what, "The intervals hold both.", *filter(None, map(case.advice, SETTLED_BY[kind]))]
    )


def _strongest(case: Case) -> Disagreement | None:
    """Returns the disagreement of the most standard errors, if any. A gain goes before a part.
    Other optima of the parts have a finding of their own."""
    alternatives = [each for each in case.support.alternatives if each.kind != "limit"]
    of_gains = [found for each in alternatives for found in _of_gains(case, each)]
    of_parts = [
        found for each in alternatives if each.kind != "optimum" for found in _of_parts(case, each)
    ]
    return max(of_gains or of_parts, key=lambda found: found.strength, default=None)


def _of_gains(case: Case, alternative: AlternativeAnswer) -> Iterator[Disagreement]:
    """Yields the differences in gains that matter to an output, and that the fit's own standard
    errors do not allow for. The gain of an input that is not excited has no bound anyway."""
    model, own, other = case.model, case.model.dc_gain, alternative.gains
    move, errors = np.abs(other - own), posterior_of(case.estimate).gains + 1e-300
    is_large = move > (policy.DISAGREEMENT_RATIO - 1) * np.minimum(np.abs(own), np.abs(other))
    matters = move > policy.NEGLIGIBLE_GAIN * case.scaling.gain_unit
    if is_large.any() and not case.support.parts:
        matters[:, list(unexcited_inputs(case))] = False
    for o, c in np.argwhere(is_large & matters & (move > policy.DISAGREEMENT_Z * errors)):
        path = f"gain of {model.input_names[c]!r} -> {model.output_names[o]!r}"
        yield Disagreement(path, own[o, c], other[o, c], alternative, move[o, c] / errors[o, c])


def _of_parts(case: Case, alternative: AlternativeAnswer) -> Iterator[Disagreement]:
    """Yields the large and significant differences in parts that the record fixes."""
    if not (parts := case.support.parts) or alternative.parts is None:
        return
    errors, unfixed = np.sqrt(np.abs(parts.covariance.diagonal())), loose(parts)
    with np.errstate(invalid="ignore"):  # of resistors that are open in both
        moves = np.abs(coordinates(parts, alternative.parts) - coordinates(parts, parts.values))
    for name, own, other, error, move in zip(
        parts.reported.fitted, parts.values, alternative.parts, errors, moves, strict=True
    ):
        if (
            error
            and name not in unfixed
            and move > max(np.log(policy.DISAGREEMENT_RATIO), policy.DISAGREEMENT_Z * error)
        ):
            yield Disagreement(f"part {name!r}", own, other, alternative, move / error)
