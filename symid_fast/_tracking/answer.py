"""What one window says: its quantities with their intervals, and its own findings."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._diagnosis.case import Case
from .._diagnosis.findings import CHECKS, examine
from .._diagnosis.intervals import usual_intervals
from .._diagnosis.parts import parameters
from .._diagnosis.quantities import Quantity, quantities
from .._methods import policy
from .._methods.estimate import Estimate, support_of

# What a window can lack on its own, while the others are sound. A window with one of the first
# says too little to start the next from.
LOOSE = ("poor_excitation", "collinear_inputs", "unidentifiable", "undetermined_gain")
LOCAL = (*LOOSE, "unresolved_mode", "poor_fit", "not_converged", "outliers")
_CHECKS = [check for check in CHECKS if check.code in LOCAL]
CODES = [check.code for check in _CHECKS]  # in the order in which they are listed


class Answer(NamedTuple):
    """What one window says."""

    quantities: list[Quantity]
    codes: tuple[str, ...]
    squares: Array  # each output's mean squared error, or NaN if that was not worked out

    @classmethod
    def of(cls, case: Case) -> "Answer":
        """Returns the quantities of a `local_case`, and the codes of its own findings."""
        due = (x for x in _CHECKS if case.model.input_names or not x.needs_inputs)
        codes = tuple(check.code for check in due if check.message(case))
        return cls(quantities_of(case), codes, squares_of(case.estimate))

    def beside(self, other: Estimate) -> "Answer":
        """Returns the answer with all findings on another fit of its rows, and with intervals that
        hold that fit's too."""
        case = Case(other)
        theirs = {x.name: x for x in quantities_of(case)}
        pairs = ((x, theirs.get(x.name, x)) for x in self.quantities)
        held = [
            x._replace(lower=min(x.lower, y.lower), upper=max(x.upper, y.upper)) for x, y in pairs
        ]
        more = [x.code for x in examine(case) if x.code not in ("changed", "data_repaired")]
        return Answer(held, tuple(dict.fromkeys([*self.codes, *more])), self.squares)

    @property
    def loose(self) -> set[str]:
        """Returns the codes of the findings by which the window leaves something open. A gain
        that has limits is not open if the modes are resolved, though it may lack a sure sign."""
        found = set(self.codes).intersection([*LOOSE, "feedback"])
        widths = (x.upper - x.lower for x in self.quantities if x.topic[0] == "gain")
        is_bounded = "unresolved_mode" not in self.codes and all(map(math.isfinite, widths))
        return found - {"undetermined_gain"} if is_bounded else found


NOTHING = Answer([], ("poor_excitation",), np.full(1, np.nan))


def local_case(estimate: Estimate, *, trusts_timing: bool = False) -> Case:
    """Returns the case of a window's fit, without the test for changes, which spans many."""
    support = replace(support_of(estimate), untested=None)
    return Case(replace(estimate, _support=support), trusts_timing=trusts_timing)


def squares_of(estimate: Estimate) -> Array:
    """Returns each output's mean squared simulation error, or what rounding leaves of it."""
    spreads = support_of(estimate).spreads[-len(estimate.fit_percent) :]
    return np.asarray(((1 - estimate.fit_percent / 100) ** 2 + policy.FINEST_ERROR**2) * spreads**2)


def quantities_of(case: Case) -> list[Quantity]:
    """Lists the quantities of a fit, with the intervals that its case has."""
    parts = case.support.parts
    return quantities(case.estimate, usual_intervals(case), parameters(parts) if parts else {})
