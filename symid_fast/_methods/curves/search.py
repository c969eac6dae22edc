"""Finds the stages of a curve, and decides how many it has."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base.checks import Array
from ..._base.errors import DataError
from ..._base.progress import Progress
from .. import autocorrelation
from ..descent import Descent, best_of
from ..modal.search import HIGHEST_ORDER
from ..settings import Settings
from .samples import Samples
from .stages import OfOrder, Point, Stages, Terms

ROUGH = 3e-3  # the tolerance for models that are only compared
GRID = 4  # rates for each factor of e
BRIEFLY = 4  # iterations that each start gets, before the best goes on
PATIENCE = 2  # orders in a row that may fail before the search ends
FEW = 60  # points of a curve that count as independent, however smooth its errors are
EXACT = 1e-11  # the weighted RMS error that is rounding


@dataclass(frozen=True, eq=False)
class Fit:
    stages: Stages
    descent: Descent[Point]

    @property
    def point(self) -> Point:
        return self.descent.point

    @cached_property
    def parameters(self) -> int:
        turns = self.point.order * (self.stages.p - 1)
        return self.point.order + turns + int(np.count_nonzero(self.point.coefficients))

    @cached_property
    def errors(self) -> Array:
        """Weighted: rows by paths, with NaN where a value is missing."""
        weights = self.stages.samples.weights
        errors = self.point.residuals[: weights.size].reshape(weights.shape)
        return np.where(weights > 0, errors, np.nan).reshape(len(weights), -1)

    @cached_property
    def squares(self) -> float:
        return float(np.nansum(self.errors**2)) + EXACT**2 * self.stages.samples.count

    @cached_property
    def independent_samples(self) -> float:
        counts = (self.errors == self.errors).sum(axis=0)
        return float(np.sum(counts / autocorrelation.correlation_time([self.errors])))

    @property
    def deviation(self) -> float:
        return math.sqrt(self.squares / self.stages.samples.count)

    @cached_property
    def is_complete(self) -> bool:
        """Whether no stage is empty."""
        gains = self.stages.factors(self.point.unknowns, self.point.coefficients)[1]
        return bool(np.all(gains.any(axis=1)))


def margin(challenger: Fit, best: Fit) -> float:
    """Twice the log odds, by BIC. A smooth misfit is no noise, so a short curve counts in full."""
    count = best.stages.samples.count
    samples = math.sqrt(challenger.independent_samples * best.independent_samples)
    samples = max(samples, min(count, FEW))
    # What the parameters leave of a short curve is all that can speak for them.
    samples *= 1 - max(challenger.parameters, best.parameters) / (count + 1)
    gain = samples * math.log(best.squares / challenger.squares)
    return gain - (challenger.parameters - best.parameters) * math.log(8 + samples)


@dataclass(frozen=True)
class Search:
    samples: Samples
    settings: Settings

    def path(self, terms: Terms) -> list[Fit]:
        """Ascending in order: up to the one that was given, or until more stages do not pay."""
        is_one_port = self.samples.values[0].size == 1
        return (self._merged(terms) if terms.is_tied and is_one_port else []) or self._grown(terms)

    def _merged(self, terms: Terms) -> list[Fit]:
        """On a fine grid of rates, non-negative least squares is convex and leaves few stages.
        Neighbours are then merged while that pays. Empty where this does not lead to the order."""
        (slow, fast), given = self.samples.log_rates, self.settings.order
        grid = np.linspace(slow - 1, fast + 1, min(int(GRID * (fast - slow + 2)), 200))
        dense = Stages(self.samples, terms, 0.0, ROUGH).at(grid)
        stages = Stages(self.samples, terms, math.sqrt(dense.cost / self.samples.count), ROUGH)
        gains, fits = dense.coefficients[: len(grid)], list[Fit]()
        further = int(np.count_nonzero(dense.coefficients[len(grid) :]))
        most = (self.samples.count - 1 - further) // 2
        log_rates, gains = dense.unknowns[gains > 0], gains[gains > 0]
        while len(log_rates) >= (given or 1):
            is_apart = given or fits or np.all(np.diff(log_rates) > 1.5 / GRID)
            if len(log_rates) <= min(most, given or HIGHEST_ORDER) and is_apart:
                fits.insert(0, self._refined(stages, [stages.at(log_rates)]))
                if leader(fits).point.order >= len(log_rates) + PATIENCE:
                    break
                order = np.argsort(fits[0].point.unknowns)
                log_rates, gains = fits[0].point.unknowns[order], fits[0].point.coefficients[order]
            if len(log_rates) == 1:
                break
            log_rates, gains = self._with_a_pair_merged(log_rates, gains + 1e-300)
        return fits if fits and (not given or fits[-1].point.order == given) else []

    def _with_a_pair_merged(self, log_rates: Array, gains: Array) -> tuple[Array, Array]:
        """The pair of neighbours whose merging changes the weighted curve least."""
        sums, weights = gains[1:] + gains[:-1], self.samples.weights[:, 0]
        means = (gains[1:] * log_rates[1:] + gains[:-1] * log_rates[:-1]) / sums
        apart = self.samples.shapes(np.exp(log_rates)) * gains
        merged = self.samples.shapes(np.exp(means)) * sums
        k = int(np.sum((weights * (merged - apart[:, 1:] - apart[:, :-1])) ** 2, axis=0).argmin())
        log_rates, gains = np.delete(log_rates, k), np.delete(gains, k)
        log_rates[k], gains[k] = means[k], sums[k]
        return log_rates, gains

    def _grown(self, terms: Terms) -> list[Fit]:
        fits, given = list[Fit](), self.settings.order
        stages = Stages(self.samples, terms, 0.0, ROUGH)
        unknowns, noise = np.empty(0), 1e-3
        for order in range(1, (given or HIGHEST_ORDER) + 1):
            stages = replace(stages, noise=noise)
            starts = list(self._starts(stages, unknowns, fits[-1] if fits else None))
            linear, count = int(np.count_nonzero(starts[0].coefficients)), self.samples.count
            if order * stages.p + max(linear, order) + (not given) > count:
                if given or not fits:
                    raise DataError(f"too few points for order {order}: {count} values")
                break
            fits.append(self._refined(stages, starts))
            unknowns, noise = fits[-1].point.unknowns, fits[-1].deviation
            self.settings.report(Progress("orders", order, given, fits[-1].squares))
            if not given and (noise < 2 * EXACT or order >= leader(fits).point.order + PATIENCE):
                break
        return fits

    def _refined(self, stages: Stages, starts: list[Point]) -> Fit:
        landscape, iterations = OfOrder(stages, starts[0].order), self.settings.max_iterations
        fit = Fit(stages, best_of(landscape, starts, BRIEFLY, iterations))
        return self.settled(fit) if fit.deviation < 0.3 * stages.noise else fit

    def settled(self, fit: Fit, terms: Terms | None = None, tolerance: float = ROUGH) -> Fit:
        """On these samples, refined until its priors agree with its own errors."""
        for _ in range(8):
            noise = min(fit.deviation, fit.stages.noise * 30)
            stages = Stages(self.samples, terms or fit.stages.terms, noise, tolerance)
            start = stages.at(fit.point.unknowns)
            landscape = OfOrder(stages, start.order)
            fit = Fit(stages, Descent(landscape, start, self.settings.max_iterations))
            if fit.deviation > 0.5 * noise:
                break
        return fit

    def _starts(self, stages: Stages, kept: Array, previous: Fit | None) -> Iterator[Point]:
        """One more stage where it helps most, and stages spread evenly, as diffusion has them."""
        n, (slow, fast) = stages.order_of(kept), self.samples.log_rates
        weights = self.samples.weights
        errors = weights * self.samples.values
        if previous:
            errors = np.nan_to_num(previous.errors).reshape(weights.shape)
        grid = np.linspace(slow, fast, int(min(4 + 1.2 * (fast - slow), 40)))
        directions = self._directions(stages, errors, grid)
        scan = [
            stages.at(np.concatenate([kept[:n], [rate], kept[n:], direction]))
            for rate, direction in zip(grid, directions, strict=True)
        ]
        best = min(scan, key=lambda point: point.cost)
        yield best
        if n and stages.p == 1:
            ends = best.unknowns.min(), best.unknowns.max()
            yield stages.at(np.linspace(*ends, n + 1))

    def _directions(self, stages: Stages, errors: Array, log_rates: Array) -> Array:
        """For each rate, the outputs in which its stage would explain most of the errors."""
        if stages.p == 1:
            return np.empty((len(log_rates), 0))
        weights, shapes = self.samples.weights, self.samples.shapes(np.exp(log_rates))
        energies = np.tensordot(shapes.T**2, weights**2, 1) + 1e-300
        gains = np.tensordot(shapes.T, weights * errors, 1) / energies
        return np.asarray(np.linalg.svd(gains / np.outer(*stages.scales))[0][:, :, 0])


def leader(fits: list[Fit]) -> Fit:
    """Of fits that ascend in size."""
    best = fits[0]
    for fit in fits[1:]:
        best = fit if fit.is_complete and margin(fit, best) > 0 else best
    return best
