"""The weighted squared errors of stages on a curve."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from .. import autocorrelation, policy
from ..families.lags import Lags, Terms
from ..families.table import Values
from ..inference.evidence import Evidence
from ..inference.fit import Criterion, Fit, Point, Stopping
from ..inference.posterior import Linearised
from ..settings import Settings
from .samples import Samples

REACH = 7.0  # of a log rate beyond those that the curve resolves
EXACT = 1e-11  # the weighted RMS error that is rounding


@dataclass(frozen=True)
class CurveError(Criterion):
    """A point's detail is its design matrix and its residuals, both weighted."""

    family: Lags
    samples: Samples

    @classmethod
    def of(cls, samples: Samples, terms: Terms, settings: Settings) -> "CurveError":
        """Of order 0. A stage above an inductor's corner would only trade against that."""
        slow, fast = samples.log_rates
        top = math.log(samples.axis[-1])
        fastest = {"none": fast + REACH, "ideal": top, "lossy": top - math.log(4)}[terms.tail]
        corners = np.log(samples.corners()[1] if terms.tail == "lossy" else np.empty(0)), REACH
        family = Lags(
            0, terms, samples.scales(terms), (slow, fast), (slow - REACH, fastest), corners
        )
        stopping = Stopping(settings.max_iterations, policy.ROUGH_CURVE, 1e-26 * samples.count)
        return cls(family, stopping, 1e-6, settings.priors, samples)

    def columns(self, values: Values, shapes: Array) -> Array:
        """The weighted response to each of the stages' linear unknowns, given their shapes."""
        if self.samples.values[0].size == 1:
            return np.asarray(shapes * (self.samples.weights[:, 0] * np.outer(*self.family.scales)))
        c, b = self.family.factors(values)
        gains = (c[:, None, :, None] * b[:, :, None]).transpose(2, 3, 0, 1)
        weighted = shapes[:, None, None, :, None] * gains * self.samples.weights[..., None, None]
        return np.asarray(weighted.reshape(self.samples.weights.size, -1))

    def further(self, values: Values) -> Array:
        """The weighted response to each of the other linear unknowns."""
        terms = self.family.terms
        shapes = [self.samples.constant()[:, None]] * (terms.feedthrough or terms.level)
        if terms.tail != "none":
            shapes.append(self.samples.tails(self.family.corners_by_entry(values))[0])
        return np.hstack([self._entries[:, :0], *map(self._on_entries, shapes)])

    def _on_entries(self, shapes: Array) -> Array:
        return np.asarray(np.repeat(shapes, self.samples.values[0].size, axis=0) * self._entries)

    @cached_property
    def _entries(self) -> Array:
        weighted = self.samples.weights[..., None] * np.moveaxis(self.family.entries, 0, -1)
        return np.asarray(weighted.reshape(self.samples.weights.size, -1))

    @cached_property
    def _target(self) -> Array:
        return (self.samples.weights * self.samples.values).ravel()

    def at(self, x: Array) -> Point:
        values, first, target = self.table.values(x), self.table.nonlinear, self._target
        stages = self.columns(values, self.samples.shapes(values["rates"]))
        design = np.hstack([stages, self.further(values)])
        gram, residuals = design.T @ design, target - design @ x[first:]
        for _ in range(2):  # iterative refinement, where the normal equations have lost digits
            system, before = np.column_stack([gram, residuals @ design]), residuals @ residuals
            x = np.maximum(x + self.linear_step(self.with_priors(system, x), x), self.table.lowest)
            residuals = target - design @ x[first:]
            if residuals @ residuals > 1e-6 * before:
                break
        return Point(x, float(residuals @ residuals) + self.prior_cost(x), (design, residuals))

    def jacobian(self, point: Point) -> Array:
        """A stage moves with its own rate and direction alone, so all are differenced at once."""
        values, n = self.table.values(point.x), self.family.order

        def by_stage(own: Values, shapes: Array) -> Array:
            return np.asarray(
                (self.columns(own, shapes) * own["gains"].ravel())
                .reshape(len(point.detail[1]), n, -1)
                .sum(axis=2)
            )

        columns = [by_stage(values, self.samples.slopes(values["rates"]))]
        if "directions" in values:
            shapes, p, turns = self.samples.shapes(values["rates"]), len(self.family.scales[0]), []
            for o in range(p):
                step = np.zeros(len(point.x))
                step[n + o : n + n * p : p] = 1e-5
                ahead, behind = (
                    by_stage(self.table.values(point.x + s), shapes) for s in (step, -step)
                )
                turns.append((ahead - behind) / 2e-5)
            columns.append(np.stack(turns, axis=-1).reshape(-1, n * p))
        if values["corners"].size:
            slopes = self.samples.tails(corners := self.family.corners_by_entry(values))[1]
            columns.append((self._on_entries(slopes) * values["inductance"])[:, corners < np.inf])
        return np.hstack([*columns, point.detail[0]])

    def normal_equations(self, point: Point) -> Array:
        J = self.jacobian(point)
        return np.column_stack([J.T @ J, point.detail[1] @ J])

    def residuals(self, point: Point) -> list[Array]:
        """A column for each path."""
        weights = self.samples.weights.reshape(len(self.samples.weights), -1)
        return [np.where(weights > 0, point.detail[1].reshape(weights.shape), np.nan)]

    def evidence(self, fit: Fit) -> Evidence:
        count, first = self.samples.count, self.table.nonlinear
        squares = fit.point.detail[1] @ fit.point.detail[1] + EXACT**2 * count
        samples = count / autocorrelation.correlation_time(fit.residuals).mean()
        turns = self.family.order * len(self.family.scales[0]) + len(fit.values["corners"])
        parameters = turns + int(np.count_nonzero(fit.point.x[first:]))
        totals = np.array([[squares], [count], [max(samples, min(count, policy.FEW_POINTS))]])
        is_exact = squares < 4 * EXACT**2 * count
        return Evidence(
            totals[0],
            totals[1],
            totals[2],
            parameters,
            handicap=self.family.terms.handicap,
            is_exact=is_exact,
        )

    def weight_for(self, fit: Fit) -> float:
        return float(fit.evidence.squares[0] / self.samples.count)

    def linearised(self, fit: Fit) -> Callable[[], Linearised]:
        return partial(self._linearised, fit)

    def _linearised(self, fit: Fit) -> Linearised:
        """A linear unknown that its bound holds counts as known."""
        (residuals,), (squares, counts, samples, parameters) = fit.residuals, fit.evidence[:4]
        is_held = fit.point.x <= self.table.lowest
        is_held[: self.table.nonlinear] = False
        J = self.jacobian(fit.point) * ~is_held
        system = np.column_stack([J.T @ J + np.diag(is_held), fit.point.detail[1] @ J])

        def tangent(steps: Array) -> Array:
            return np.moveaxis((steps @ J.T).reshape(-1, *residuals.shape), -1, 0)

        changes, none = self.family.changes(fit.point.x), np.empty((len(residuals), 0))
        variance, freedom = squares[0] / counts[0], samples[0] * (1 - parameters / counts[0])
        return Linearised(system, changes, residuals, tangent, none, variance, freedom)

    def grown(self, smaller: Fit | None) -> Fit:
        """With one more stage: where it explains most of what the others cannot, or with all spread
        evenly, as diffusion has them."""
        (slow, fast), weights = self.samples.log_rates, self.samples.weights
        trial = {"rates": np.exp(np.linspace(slow, fast, min(int(2 * (fast - slow)) + 4, 80)))}
        shapes, kept = self.samples.shapes(trial["rates"]), smaller.values if smaller else {}
        first = self.samples.corners()[0] if self.family.terms.tail == "lossy" else np.empty(0)
        corner = {"corners": kept.get("corners", first)}
        design, errors = smaller.point.detail if smaller else (self.further(corner), self._target)
        if len(self.family.scales[0]) > 1:
            energies = np.tensordot(shapes.T**2, weights**2, 1) + 1e-300
            gains = np.tensordot(shapes.T, weights * errors.reshape(weights.shape), 1) / energies
            trial["directions"] = np.linalg.svd(gains / np.outer(*self.family.scales))[0][:, :, 0]
        columns = self.of_order(len(shapes.T)).columns(trial, shapes)
        lengths, basis = np.sum(columns**2, axis=0), np.linalg.qr(design)[0]
        columns -= basis @ (basis.T @ columns)
        scores = errors @ columns / np.sqrt(np.sum(columns**2, axis=0) + 1e-10 * lengths + 1e-300)
        scores = (
            scores
            if self.family.terms.is_tied
            else np.sum(scores.reshape(len(shapes.T), -1) ** 2, axis=1)
        )
        best = int(scores.argmax())
        start = {
            k: np.concatenate([kept.get(k, own[:0]), own[best : best + 1]])
            for k, own in trial.items()
        }
        rates, starts = start["rates"], [start]
        if len(rates) > 2 and "directions" not in start and not self.family.terms.is_tied:
            starts.append({"rates": np.geomspace(rates.min(), rates.max(), len(rates))})
        weight = self.weight_for(smaller) if smaller else self.weight
        fit = replace(self.of_order(len(rates)), weight=weight).best_of(x | corner for x in starts)
        return fit.settled() if self.weight_for(fit) < 0.1 * weight else fit

    def of_order(self, order: int) -> "CurveError":
        return replace(self, family=replace(self.family, count=order))
