"""Fits one window after another, each from the last that was sound."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.errors import DataError, FitError
from .._data.record import Record
from .._diagnosis.case import Case
from .._diagnosis.retimed import retimed_paths
from .._methods import pipeline, policy, warm
from .._methods.dataset import Dataset
from .._methods.estimate import Estimate
from .._methods.settings import Settings
from .._methods.solution import Solution
from .answer import NOTHING, Answer, squares_of
from .reference import Reference


class Examined(NamedTuple):
    """A window's answer from a fit with all its checks."""

    answer: Answer
    # The fit, if one descent from the start gave it and nothing cast doubt on that.
    sound: tuple[Estimate, Solution] | None = None


class Follower:
    """Holds the fit from which the next window's begins."""

    def __init__(self, reference: Reference, overlapping: int, given: Settings) -> None:
        self._examining = replace(reference.settings, noise=given.noise)
        self._settings, self._patience = reference.settings, overlapping + 1
        self._start = warm.Start.of(reference.solution)
        self._usual = squares_of(reference.estimate)
        case = Case(reference.estimate)
        self._trusts_timing = not (case.model.input_names and retimed_paths(case))
        self._gain_unit = case.scaling.gain_unit
        self._gains = _scaled_gains(reference.estimate, self._gain_unit)
        self._always_loose = Answer.of(reference.estimate, trusts_timing=True).loose
        self._misfits = 0  # windows in a row whose errors were far above the usual

    def examined(self, rows: Record) -> Examined:
        """Fits the next window. One that cannot be fitted says nothing."""
        try:
            estimate, solution = self._fitted(dataset := Dataset.of(rows))
            answer = Answer.of(estimate, trusts_timing=self._trusts_timing)
            is_sound = not self._misfits
            # Along what the rows leave open, one descent can end anywhere.
            if self._start and answer.loose - self._always_loose:
                estimate, solution = pipeline.solved(dataset, self._settings)
                answer, is_sound = Answer.of(estimate, trusts_timing=self._trusts_timing), False
            if self._leaps(estimate):
                answer, is_sound = answer.beside(pipeline.estimate(dataset, self._examining)), False
        except (DataError, FitError):
            return Examined(NOTHING)
        is_sound &= bool(self._start and self._start.has_led_to(solution))
        if not (answer.loose or self._misfits):
            self._start, self._usual = warm.Start.of(solution), answer.squares
            self._gains = _scaled_gains(estimate, self._gain_unit)
        return Examined(answer, (estimate, solution) if is_sound else None)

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
        is_misfit = np.any(squares_of(found[0]) > policy.VARIATION_RATIO * self._usual)
        self._misfits = self._misfits + 1 if is_misfit else 0
        if self._misfits <= self._patience:
            return found
        self._misfits, searched = 0, pipeline.solved(dataset, self._settings)
        found = searched if searched[0].cost * policy.FAR_BETTER_RATIO < found[0].cost else found
        self._usual = squares_of(found[0])
        return found


def _scaled_gains(estimate: Estimate, unit: Array) -> Array:
    """Returns the gains in this unit, with 0 for any that is not finite."""
    return np.asarray(np.nan_to_num(estimate.model.dc_gain / unit, posinf=0, neginf=0))
