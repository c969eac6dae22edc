"""Fits one window after another, each from the last that was sound."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.errors import DataError, FitError
from .._data.record import Record
from .._diagnosis.case import Case
from .._diagnosis.findings import CHECKS, examine
from .._diagnosis.intervals import usual_intervals
from .._diagnosis.parts import parameters
from .._diagnosis.quantities import Quantity, quantities
from .._diagnosis.retimed import retimed_paths
from .._methods import pipeline, policy, warm
from .._methods.dataset import Dataset
from .._methods.estimate import Estimate, support_of
from .._methods.settings import Settings
from .._methods.solution import Solution
from .reference import Reference

# What a window can lack on its own, while the others are sound. A window with one of the first
# says too little to start the next from.
LOOSE = ("poor_excitation", "collinear_inputs", "unidentifiable", "undetermined_gain")
LOCAL = (*LOOSE, "unresolved_mode", "poor_fit", "not_converged", "outliers")
_CHECKS = [check for check in CHECKS if check.code in LOCAL]


class Answer(NamedTuple):
    """What one window says."""

    quantities: list[Quantity]
    codes: tuple[str, ...]
    squares: Array  # each output's mean squared error

    @classmethod
    def of(cls, estimate: Estimate, *, trusts_timing: bool = False) -> "Answer":
        """Returns the quantities of a window's fit, and the codes of its own findings."""
        support = replace(support_of(estimate), untested=None)
        case = Case(replace(estimate, _support=support), trusts_timing=trusts_timing)
        named = parameters(support.parts) if support.parts else {}
        due = (x for x in _CHECKS if case.model.input_names or not x.needs_inputs)
        codes = tuple(check.code for check in due if check.message(case))
        return cls(quantities(estimate, usual_intervals(case), named), codes, _squares(estimate))

    def beside(self, other: Estimate) -> "Answer":
        """Returns the answer with all findings on another fit of its rows, and with intervals that
        hold that fit's too."""
        case, parts = Case(other), support_of(other).parts
        theirs = {
            x.name: x
            for x in quantities(other, usual_intervals(case), parameters(parts) if parts else {})
        }
        pairs = ((x, theirs.get(x.name, x)) for x in self.quantities)
        held = [
            x._replace(lower=min(x.lower, y.lower), upper=max(x.upper, y.upper)) for x, y in pairs
        ]
        more = [x.code for x in examine(case) if x.code not in ("changed", "data_repaired")]
        return Answer(held, tuple(dict.fromkeys([*self.codes, *more])), self.squares)

    @property
    def loose(self) -> set[str]:
        """Returns the codes of the findings by which the window leaves something open."""
        return set(self.codes).intersection([*LOOSE, "feedback"])


NOTHING = Answer([], ("poor_excitation",), np.full(1, np.nan))


class Follower:
    """Holds the fit from which the next window's begins."""

    def __init__(self, reference: Reference, overlapping: int, given: Settings) -> None:
        self._examining = replace(reference.settings, noise=given.noise)
        self._settings, self._patience = reference.settings, overlapping + 1
        self._start = warm.Start.of(reference.solution)
        self._usual = _squares(reference.estimate)
        case = Case(reference.estimate)
        self._trusts_timing = not (case.model.input_names and retimed_paths(case))
        self._gain_unit = case.scaling.gain_unit
        self._gains = _scaled_gains(reference.estimate, self._gain_unit)
        self._always_loose = Answer.of(reference.estimate, trusts_timing=True).loose
        self._misfits = 0  # windows in a row whose errors were far above the usual

    def answer(self, rows: Record) -> Answer:
        """Fits the next window. One that cannot be fitted says nothing."""
        try:
            estimate, solution = self._fitted(dataset := Dataset.of(rows))
            answer = Answer.of(estimate, trusts_timing=self._trusts_timing)
            # Along what the rows leave open, one descent can end anywhere.
            if self._start and answer.loose - self._always_loose:
                estimate, solution = pipeline.solved(dataset, self._settings)
                answer = Answer.of(estimate, trusts_timing=self._trusts_timing)
            if self._leaps(estimate):
                answer = answer.beside(pipeline.estimate(dataset, self._examining))
        except (DataError, FitError):
            return NOTHING
        if not (answer.loose or self._misfits):
            self._start, self._usual = warm.Start.of(solution), answer.squares
            self._gains = _scaled_gains(estimate, self._gain_unit)
        return answer

    def _leaps(self, estimate: Estimate) -> bool:
        """Says whether the gains are far from the last sound ones. A loop that the reference does
        not show can do that, and leave no other sign."""
        gains = _scaled_gains(estimate, self._gain_unit)
        sizes = [np.linalg.norm(x) for x in (gains - self._gains, gains, self._gains)]
        return bool(sizes[0] > min(sizes[1:]))

    def _fitted(self, dataset: Dataset) -> tuple[Estimate, Solution]:
        """Fits a window from the start. The windows that hold a change fit badly, and are no start.
        But if the errors stay large after those, the start may have led to a false optimum, and a
        full search decides."""
        if not self._start:
            return pipeline.solved(dataset, self._settings)
        found = self._start.solved(dataset, self._settings)
        is_misfit = np.any(_squares(found[0]) > policy.VARIATION_RATIO * self._usual)
        self._misfits = self._misfits + 1 if is_misfit else 0
        if self._misfits <= self._patience:
            return found
        self._misfits, searched = 0, pipeline.solved(dataset, self._settings)
        found = searched if searched[0].cost * policy.FAR_BETTER_RATIO < found[0].cost else found
        self._usual = _squares(found[0])
        return found


def _scaled_gains(estimate: Estimate, unit: Array) -> Array:
    """Returns the gains in this unit, with 0 for any that is not finite."""
    return np.asarray(np.nan_to_num(estimate.model.dc_gain / unit, posinf=0, neginf=0))


def _squares(estimate: Estimate) -> Array:
    """Returns each output's mean squared simulation error, or what rounding leaves of it."""
    spreads = support_of(estimate).spreads[-len(estimate.fit_percent) :]
    return np.asarray(((1 - estimate.fit_percent / 100) ** 2 + policy.FINEST_ERROR**2) * spreads**2)
