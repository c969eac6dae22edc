"""Fits one window after another, each from the last that was sound."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.errors import DataError, FitError
from .._diagnosis.case import Case
from .._diagnosis.intervals import usual_intervals
from .._diagnosis.retimed import retimed_paths
from .._methods import pipeline, policy, warm
from .._methods.dataset import Dataset
from .._methods.estimate import Estimate
from .._methods.settings import Settings
from .._methods.solution import Solution
from .answer import NOTHING, Answer, local_case, squares_of
from .reference import Reference
from .spans import Span


class Examined(NamedTuple):
    """A window's answer from a fit with all its checks."""

    answer: Answer
    # The fit, if one descent from the start gave it and nothing cast doubt on that.
    sound: tuple[Case, Solution] | None = None


class Follower:
    """Holds the fit from which the next window's begins."""

    def __init__(self, reference: Reference, given: Settings) -> None:
        self._examining = replace(reference.settings, noise=given.noise)
        self._settings = reference.settings
        self._start = warm.Start.of(reference.solution)
        self._usual = squares_of(reference.estimate)
        case = Case(reference.estimate)
        self._trusts_timing = not (case.model.input_names and retimed_paths(case))
        self._gain_unit = case.scaling.gain_unit
        self._gains = _scaled_gains(reference.estimate, self._gain_unit)
        self._usual_codes = Answer.of(local_case(reference.estimate, trusts_timing=True)).codes
        self._misfit: Span | None = None  # from which on the errors have been far above the usual

    def examined(self, window: Span) -> Examined:
        """Fits the next window. One that cannot be fitted says nothing."""
        try:
            estimate, solution = self._fitted(dataset := Dataset.of(window.rows), window)
            answer = Answer.of(case := local_case(estimate, trusts_timing=self._trusts_timing))
            # Along what the rows leave open, one descent can end anywhere.
            if self._start and answer.loose.difference(self._usual_codes):
                estimate, solution = pipeline.solved(dataset, self._settings)
                answer = Answer.of(case := local_case(estimate, trusts_timing=self._trusts_timing))
            if leaps := self._leaps(case):
                answer = answer.beside(pipeline.estimate(dataset, self._examining))
        except (DataError, FitError):
            return Examined(NOTHING)
        is_sound = self._start and self._start.has_led_to(solution) and not leaps
        if not (answer.loose or self._misfit):
            self._start, self._usual = warm.Start.of(solution), answer.squares
            self._gains = _scaled_gains(estimate, self._gain_unit)
        return Examined(answer, (case, solution) if is_sound else None)

    def _leaps(self, case: Case) -> bool:
        """Says whether the gains are far from the last sound ones, and surely so. A loop that the
        reference does not show can do that, and leave no other sign."""
        gains = _scaled_gains(case.estimate, self._gain_unit)
        sizes = [np.linalg.norm(x) for x in (gains - self._gains, gains, self._gains)]
        limits = usual_intervals(case).dc_gain / self._gain_unit[..., None]
        is_held = np.all((limits[..., 0] <= self._gains) & (self._gains <= limits[..., 1]))
        return bool(sizes[0] > min(sizes[1:]) and not is_held)

    def _fitted(self, dataset: Dataset, window: Span) -> tuple[Estimate, Solution]:
        """Fits a window from the start. The windows that hold a change fit badly, and are no start.
        But if the errors stay large after those, the start may have led to a false optimum, and a
        full search decides."""
        if not self._start:
            return pipeline.solved(dataset, self._settings)
        found = self._start.solved(dataset, self._settings)
        is_misfit = np.any(squares_of(found[0]) > policy.VARIATION_RATIO * self._usual)
        self._misfit = (self._misfit or window) if is_misfit else None
        if not self._misfit or window.start <= self._misfit.end:
            return found
        self._misfit, searched = None, pipeline.solved(dataset, self._settings)
        found = searched if searched[0].cost * policy.FAR_BETTER_RATIO < found[0].cost else found
        self._usual = squares_of(found[0])
        return found


def _scaled_gains(estimate: Estimate, unit: Array) -> Array:
    """Returns the gains in this unit, with 0 for any that is not finite."""
    return np.asarray(np.nan_to_num(estimate.model.dc_gain / unit, posinf=0, neginf=0))
