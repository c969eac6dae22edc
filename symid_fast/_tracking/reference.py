"""The fit that decides what all windows share: the order or the drawing, the delays, the knots, and
the criterion."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.errors import DataError, FitError
from .._base.messages import Message
from .._data.record import Record
from .._methods import pipeline, policy
from .._methods.dataset import Dataset
from .._methods.estimate import Estimate, support_of
from .._methods.settings import Settings
from .._methods.solution import Solution
from .spans import cut

LOOKED_AT = 256  # windows, at most, among which the richest are sought
TRIED = 3  # of those, at most, are fitted


class Reference(NamedTuple):
    """One window's fit, and the settings under which any other gets the same structure."""

    estimate: Estimate
    solution: Solution
    settings: Settings

    @classmethod
    def of(cls, rows: Record, window: float, settings: Settings) -> "Reference":
        """Fits the windows of these rows in which the inputs move most, and takes the best fit. One
        that holds a change fits worse, or traces it with a slow mode, which would bend the
        structure."""
        step = max(window, (rows.t[-1] - rows.t[0]) / LOOKED_AT)
        windows = [span.rows for span in cut(rows, window, step)]
        found, failure = list[tuple[Estimate, Solution]](), None
        for k in np.argsort(-_richness(windows), kind="stable")[: 2 * TRIED]:
            try:
                found.append(pipeline.solved(Dataset.of(windows[k]), settings))
            except (DataError, FitError) as error:
                failure = failure or error
                continue
            fit = found[-1][1].fit
            if len(found) == TRIED or not fit or (fit.evidence.is_white and _settles(found[-1][0])):
                break
        if not found:
            assert failure
            raise type(failure)(Message(f"in a window of {len(windows[0])} rows, ", failure))
        estimate, solution = max(found, key=lambda x: (_settles(x[0]), x[0].fit_percent.min()))
        return cls(estimate, solution, _pinned(estimate, solution))

    def for_any_length(self, given: Settings) -> Settings:
        """Returns the settings for rows that span many windows, and so may show more modes."""
        own = {
            name: getattr(given, name)
            for name in ("order", "feedthrough", "noise", "allows_for_trend")
        }
        return replace(self.settings, **own)


def _settles(estimate: Estimate) -> bool:
    """Says whether all modes of a fit settle within its window."""
    slowest = estimate.model.time_constants.max(initial=0)
    return bool(slowest * policy.SLOW_RATE < support_of(estimate).duration)


def _richness(windows: list[Record]) -> np.ndarray:
    """Returns how much the inputs move in each window, as the mean logarithm of their energies
    beside their largest. Without inputs, the outputs count."""
    sides = [x.u if x.input_names else np.nan_to_num(x.y - x.y[:1]) for x in windows]
    readings = np.array([np.count_nonzero(x.y == x.y) for x in windows])
    energies = np.array([[column.var() for column in x.T] for x in sides]) * readings[:, None]
    shares = energies / (energies.max(axis=0) + 1e-300)
    return np.asarray(np.log(shares + policy.LEAST_SHARE**2).mean(axis=1))


def _pinned(estimate: Estimate, solution: Solution) -> Settings:
    """Returns the settings with all that this fit has chosen as given."""
    model, support, settings = estimate.model, support_of(estimate), solution.problem.settings
    settings = replace(
        settings,
        delay=model.delays.tolist() or 0.0,
        noise=bool(support.predicted_rows),
        allows_for_trend=True,
    )
    if support.parts:
        return replace(settings, networks=(support.parts.network,))
    if settings.varies_with:
        point = replace(settings.varies_with, points=tuple(model.knots.tolist()))
        settings = replace(settings, varies_with=point, knots=None)
    has_feedthrough = solution.structure.feedthrough if model.input_names else None
    return replace(settings, order=model.order, feedthrough=has_feedthrough)
