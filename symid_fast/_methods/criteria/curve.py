"""The weighted squared errors of stages on a curve."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.native import core
from .. import autocorrelation, policy
from ..families.lags import Lags, Terms
from ..inference.criterion import Criterion
from ..inference.evidence import Evidence
from ..inference.fit import Fit, Point, Stopping
from ..inference.posterior import Sensitivity
from ..settings import Settings
from .curve_design import Design
from .samples import Samples

REACH = 7.0  # of a log rate beyond those that the curve resolves
EXACT = 1e-11  # the weighted RMS error that is rounding


@dataclass(frozen=True)
class CurveError(Criterion):
    """The weighted squared error of a sum of lags on a step response or a frequency response."""

    family: Lags
    samples: Samples

    @classmethod
    def of(cls, samples: Samples, terms: Terms, settings: Settings) -> "CurveError":
        """Returns the criterion of order 0, with limits on the rates that suit the curve.

        A stage above an inductor's corner would only trade against that. And where the level before
        the first point is unknown, a stage that had died away by then could be of any size."""
        slow, fast = samples.log_rates
        top = math.log(samples.axis[-1])
        fastest = {"none": fast + REACH, "ideal": top, "lossy": top - math.log(4)}[terms.tail]
        if samples.axis[0] and (terms.level or samples.from_end) and settings.priors:
            fastest = -math.log(samples.axis[0])
        corners = np.log(samples.corners()[1] if terms.tail == "lossy" else np.empty(0)), REACH
        family = Lags(
            0, terms, samples.scales(terms), (slow, fast), (slow - REACH, fastest), corners
        )
        stopping = Stopping(settings.max_iterations, policy.CURVE_TOLERANCE, 1e-26 * samples.count)
        return cls(family, stopping, 1e-6, settings.priors, samples)

    @cached_property
    def design(self) -> Design:
        """Returns the weighted least-squares problem of this family on the curve."""
        return Design(self.family, self.samples)

    @cached_property
    def kernel(self) -> core.PythonCriterion:
        """Returns the data's term, for which the C++ solver calls back into the `design`."""
        return core.PythonCriterion(self.design, self.table)

    def residuals(self, point: Point) -> list[Array]:
        """Returns one array of weighted errors, with a column for each input-output path."""
        weights = self.samples.weights.reshape(len(self.samples.weights), -1)
        return [np.where(weights > 0, self.design.errors(point.x).reshape(weights.shape), np.nan)]

    def evidence(self, fit: Fit) -> Evidence:
        """Returns the evidence, with all paths pooled as one output. Linear unknowns that are zero
        do not count as parameters."""
        count, first = self.samples.count, self.table.nonlinear
        squares = self.design.cost(fit.point.x) + EXACT**2 * count
        samples = count / autocorrelation.correlation_time(fit.residuals).mean()
        turns = self.family.order * len(self.family.scales[0]) + len(fit.values["corners"])
        parameters = turns + int(np.count_nonzero(fit.point.x[first:]))
        totals = np.array(
            [[squares], [count], [max(samples, min(count, policy.INDEPENDENT_POINTS))]]
        )
        is_exact = squares < 4 * EXACT**2 * count
        return Evidence(
            totals[0],
            totals[1],
            totals[2],
            parameters,
            log_odds_against=self.family.terms.log_odds_against,
            is_exact=is_exact,
        )

    def weight_for(self, fit: Fit) -> float:
        """Returns the mean squared weighted error, as the weight of the priors."""
        return float(fit.evidence.squares[0] / self.samples.count)

    def noise_level(self, fit: Fit) -> tuple[float, float]:
        """Returns the mean squared weighted error, and its effective degrees of freedom."""
        squares, counts, samples, parameters = fit.evidence[:4]
        return squares[0] / counts[0], samples[0] * (1 - parameters / counts[0])

    def _is_held(self, x: Array) -> NDArray[np.bool_]:
        """Says which linear unknowns lie on their lower bounds. The posterior takes them as
        known."""
        return (x <= self.table.lowest) & (np.arange(len(x)) >= self.table.nonlinear)

    def posterior_system(self, fit: Fit, equations: "core.ReducedEquations") -> Array:
        """Returns the normal equations, with the identity's rows for unknowns that are on a
        bound."""
        is_held, system = self._is_held(fit.x), equations.system.copy()
        system[is_held], system[:, :-1][:, is_held] = 0, 0
        system[:, :-1] += np.diag(is_held)
        return system

    def sensitivity(self, fit: Fit, couplings: list[Array]) -> Callable[[], Sensitivity]:
        """Returns a function that gives the derivatives, which are zero for unknowns on a bound."""
        return partial(_sensitivity, self.design, fit.x, self._is_held(fit.x), *fit.residuals)

    def grown(self, smaller: Fit | None) -> Fit:
        """Fits one more stage than `smaller` has. The new stage starts where it explains most of
        what the others cannot. Where it applies, a second start spreads all rates evenly in their
        logs, as diffusion has them."""
        (slow, fast), weights = self.samples.log_rates, self.samples.weights
        trial = {"rates": np.exp(np.linspace(slow, fast, min(int(2 * (fast - slow)) + 4, 80)))}
        shapes, kept = self.samples.shapes(trial["rates"]), smaller.values if smaller else {}
        first = self.samples.corners()[0] if self.family.terms.tail == "lossy" else np.empty(0)
        corner = {"corners": kept.get("corners", first)}
        if smaller:
            own, x = smaller.criterion.design, smaller.point.x
            design, errors = own.matrix(x), own.errors(x)
        else:
            design, errors = self.design.further(corner), self.design.target
        if len(self.family.scales[0]) > 1:
            energies = np.tensordot(shapes.T**2, weights**2, 1) + 1e-300
            gains = np.tensordot(shapes.T, weights * errors.reshape(weights.shape), 1) / energies
            trial["directions"] = np.linalg.svd(gains / np.outer(*self.family.scales))[0][:, :, 0]
        columns = self.of_order(len(shapes.T)).design.columns(trial, shapes)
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
        return (
            fit.reweighted() if self.weight_for(fit) < policy.CURVE_REWEIGHT_SHARE * weight else fit
        )

    def of_order(self, order: int) -> "CurveError":
        """Returns the same criterion with this many stages."""
        return replace(self, family=replace(self.family, count=order))


def _sensitivity(
    design: Design, x: Array, is_held: NDArray[np.bool_], residuals: Array
) -> Sensitivity:
    """Returns the residuals with their Jacobian at `x`, without the unknowns on a bound."""
    J = design.jacobian(x) * ~is_held

    def tangent(steps: Array) -> Array:
        """Returns J times each step, as paths by steps by rows."""
        return np.moveaxis((steps @ J.T).reshape(-1, *residuals.shape), -1, 0)

    return Sensitivity(residuals, tangent, np.empty((len(residuals), 0)))
