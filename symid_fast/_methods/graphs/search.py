"""The search for a graph: descend, weigh the errors, drop and add resistors, until nothing
changes."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.progress import Progress
from .. import policy
from ..settings import Settings
from .criterion import GraphError, Point
from .descent import SHRINKAGE, Descent, Stopping, descend
from .family import Indices, Kind, Mask
from .information import Information
from .linearised import Linearised
from .noise import Noise
from .selection import Absent, pruned

FIRST_TOLERANCE = 0.01  # of the cost: until the noise is known, a smaller gain is not worth a step
MAX_ROUNDS = 60


class Ending(NamedTuple):
    """Holds where a search ended, without its rows."""

    point: Point
    parts: Indices
    deviance: float  # -2 ln likelihood, with each resistor at the price of the threshold


@dataclass(eq=False)
class Found:
    """Holds a graph that a search has reached."""

    fit: Linearised
    history: list[float]
    has_converged: bool = False

    @cached_property
    def absent(self) -> Absent:
        """Returns the tests of the resistors that it lacks."""
        return Absent.of(self.fit)

    @property
    def ending(self) -> Ending:
        """Returns what is compared with other searches."""
        merit = _Merit.of(self.fit, np.ones(len(self.fit.parts), bool), 0)
        return Ending(self.fit.point, self.fit.parts, sum(merit))


class _Merit(NamedTuple):
    """Holds -2 ln likelihood in two parts, of which the first takes the noise's model as right."""

    misfit: float
    penalty: float

    @classmethod
    def of(cls, fit: Linearised, is_kept: Mask, rise: float) -> "_Merit":
        """Returns the merit of the parts that are kept, where dropping the others costs `rise`."""
        criterion = fit.criterion
        variance = np.log(
            fit.level * criterion.freedom(fit.point) / criterion.channels.counts.sum()
        )
        misfit = criterion.rows.counts.sum() * (variance - 2 * criterion.mean_log_scale)
        kept = np.count_nonzero(criterion.graph.is_optional[fit.parts[is_kept]])
        return cls(float(misfit), rise + kept * fit.threshold**2)

    def beats(self, other: "_Merit", inflation: float) -> bool:
        """Says whether this is the better, where variances are so many times the model's."""
        gain = (other.misfit - self.misfit) / inflation + other.penalty - self.penalty
        return gain > policy.NEGLIGIBLE_DEVIANCE


def search(criterion: GraphError, weights: Array, settings: Settings) -> Found:
    """Searches from these weights, with the errors whitened unless the settings say otherwise.

    Whitening lets the fast changes count most. A graph that lacks a slow mass then fits those, and
    simulates far worse than without. By default such a fit gives way to the plain one.
    """
    graph = criterion.graph
    parts = np.flatnonzero(~graph.is_fixed & (~graph.is_optional | (weights > 0)))
    first, rough = criterion.at(weights), Stopping(settings.max_iterations, FIRST_TOLERANCE, 0)
    start = descend(criterion, first, parts, None, rough)
    start = start._replace(history=[first.cost, *start.history])
    plain = _log_squares(criterion, start.point)
    for found in _rounds(criterion, start, parts, settings, settings.noise is not False):
        if settings.noise is None and criterion.noise.coloured.any():
            excess = _log_squares(criterion, found.fit.point) - plain
            if excess > np.log(policy.WORSE_SIMULATION_RATIO):
                criterion.weigh(Noise.even(criterion.rows), criterion.rows)
                start = start._replace(point=criterion.at(start.point.weights, start.point))
                return _last(_rounds(criterion, start, parts, settings, may_colour=False))
    return found


def _last(rounds: Iterator[Found]) -> Found:
    return deque(rounds, maxlen=1)[0]


def _log_squares(criterion: GraphError, point: Point) -> float:
    """Returns the mean over the outputs of the logarithm of their squared simulation errors."""
    errors = criterion.errors_at(point)
    return float(np.mean(np.log(np.einsum("ko,ko->o", errors, errors) + 1e-300)))


def _rounds(
    criterion: GraphError, start: Descent, parts: Indices, settings: Settings, may_colour: bool
) -> Iterator[Found]:
    """Yields the graph after each round. Nothing is dropped while something is missing, since that
    may be why a true resistor seems weak. A graph gets additions only if it is better than the last
    one that did, since resistors could otherwise come and go for ever."""
    point, information, history, _ = start
    stopping = Stopping(settings.max_iterations, settings.tolerance, policy.NEGLIGIBLE_DEVIANCE)
    last, is_weighed = _Merit(np.inf, 0), False
    for _ in range(MAX_ROUNDS):
        if not is_weighed and criterion.reweigh(point, may_colour):
            point = criterion.at(point.weights, point)
        weighed_cost = point.cost
        point, information, costs, has_converged = descend(
            criterion, point, parts, information, stopping
        )
        history = history + costs
        settings.report(Progress("iterations", len(history), None, point.cost))
        if not information.holds_at(point):
            information = Information(criterion, point)
        fit = Linearised(criterion, information, point, parts)
        yield (found := Found(fit, history))
        inflation = float(np.median(fit.inflations))
        stopping = stopping._replace(deviance=policy.NEGLIGIBLE_DEVIANCE * inflation)
        weights, is_kept, rise = pruned(fit)
        merit = _Merit.of(fit, is_kept, rise)
        is_weighed = point.cost > (1 - policy.REWEIGHTING_GAIN) * weighed_cost
        if merit.beats(last, inflation) and len(added := found.absent.wanted(is_kept)):
            last = merit
            parts = np.union1d(parts[is_kept | (point.weights[parts] > 0)], added)
        elif not is_kept.all():
            point, parts = _moved_to(fit, weights), parts[is_kept]
        elif is_weighed or not criterion.reweigh(point, may_colour):
            found.has_converged = has_converged
            return
        else:
            point, is_weighed = criterion.at(point.weights, point), True


def _moved_to(fit: Linearised, weights: Array) -> Point:
    """Returns the point with these weights of the fitted parts. No capacitance falls far."""
    criterion, before = fit.criterion, fit.point.weights[fit.parts]
    is_capacitor = criterion.graph.kinds[fit.parts] == Kind.CAPACITOR
    step = np.where(is_capacitor, np.maximum(weights, before / SHRINKAGE), weights) - before
    return criterion.at(criterion.graph.moved(fit.point.weights, fit.parts, step), fit.point)
