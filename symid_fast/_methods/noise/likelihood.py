"""The likelihood of a record under a system with disturbances, for any way of writing those.

With the innovations ε of the Kalman filter and their variances S, the cost is Σ ε²/S + ln S, which
is twice the negative log likelihood, plus the priors. Fisher's scoring is Gauss-Newton on

    the residuals [ε/√S, (1 - ε²/S)/√2]  with the Jacobian  [dε/√S, d ln S/√2].

Coefficients that the outputs depend on linearly are eliminated. The others are differenced.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from ..._base.checks import Array
from ..._base.native import Stochastic, System
from ..._models.disturbance import Disturbance, filtered, unknown_states
from ..._models.response import response
from ..._summary.run import HEAD
from .. import autocorrelation, descent
from .blocks import Block

DIFFERENCE = 1e-6
ENOUGH = 0.06  # of the cost: such a step moves no estimate by over a quarter of its standard error


class Forcing(NamedTuple):
    G: Array
    direct: Array  # [D offset]


class Hypothesis(NamedTuple):
    """In normalised channels."""

    rates: Array
    forcing: Forcing | None  # None where the blocks hold errors in place of outputs
    H: Array
    disturbance: Disturbance
    priors: Array  # residuals, whose squares add to the cost

    @property
    def gains(self) -> Array:
        assert self.forcing
        return np.asarray(self.H / self.rates @ self.forcing.G + self.forcing.direct[:, :-1])

    def errors(self, block: Block) -> Array:
        if self.forcing is None:
            return block.y
        G, direct = self.forcing
        x0 = G @ block.before / self.rates
        return block.y - response(System(self.rates, G, self.H, direct, x0), block.inputs)


class Family(Protocol):
    @property
    def bounds(self) -> tuple[Array, Array]: ...

    @property
    def duration(self) -> float: ...

    def hypothesis(self, unknowns: Array, coefficients: Array) -> Hypothesis: ...

    def regressors(self, unknowns: Array, block: Block) -> Array:
        """Rows by outputs by coefficients: the derivatives of the outputs."""

    def prior_slopes(self, unknowns: Array) -> Array:
        """Priors by coefficients: the derivatives of the priors' residuals."""


class Point(NamedTuple):
    unknowns: Array
    coefficients: Array
    cost: float
    variance: float = math.nan  # the geometric mean of S
    readings: int = 0


class Scoring(NamedTuple):
    """[J r]'[J r], in the unknowns, then the coefficients, then the residual."""

    of_data: Array
    of_priors: Array  # the rows [J r] themselves

    @property
    def whole(self) -> Array:
        return self.of_data + self.of_priors.T @ self.of_priors


@dataclass(frozen=True)
class Likelihood:
    family: Family
    blocks: Iterable[Block]
    tolerance: float = ENOUGH
    _last: list[tuple[Point, Scoring]] = field(default_factory=list, init=False)

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self.family.bounds

    def enough(self, point: Point) -> float:
        return self.tolerance

    def at(self, unknowns: Array) -> Point:
        none = np.zeros(self.family.prior_slopes(unknowns).shape[1])
        return self.moved(Point(unknowns, none, math.inf), unknowns)

    def moved(self, point: Point, unknowns: Array) -> Point:
        """With the best coefficients for these unknowns."""
        guess = self.family.hypothesis(unknowns, point.coefficients)
        priors = np.column_stack([self.family.prior_slopes(unknowns), -guess.priors])
        gram, logs, count = priors.T @ priors, 0.0, 0
        for block in self.blocks:
            whitened, variances = self._whitened(unknowns, guess, block)
            gram += whitened.T @ whitened
            logs, count = logs + float(np.log(variances).sum()), count + len(variances)
        if not np.isfinite(gram).all():
            return Point(unknowns, point.coefficients, math.inf)
        step = _solved(gram[:-1, :-1], gram[:-1, -1])
        cost = gram[-1, -1] - step @ gram[:-1, -1] + logs
        return Point(
            unknowns, point.coefficients + step, float(cost), math.exp(logs / count), count
        )

    def model(self, point: Point) -> tuple[Array, Array]:
        whole, n = self.scoring(point).whole, len(point.unknowns)
        if not len(point.coefficients):
            return whole[:n, :n], whole[:n, n]
        kept = np.delete(whole, np.s_[n:-1], axis=1)
        reduced = kept[:n] - whole[:n, n:-1] @ _solved(whole[n:-1, n:-1], kept[n:-1])
        return reduced[:, :-1], reduced[:, -1]

    def scoring(self, point: Point) -> Scoring:
        """The last one is kept, since a descent ends with the one that its doubt needs."""
        if not self._last or self._last[0][0] is not point:
            self._last[:] = [(point, self._scoring(point))]
        return self._last[0][1]

    def _scoring(self, point: Point) -> Scoring:
        unknowns, n = point.unknowns, len(point.unknowns)
        here = self.family.hypothesis(unknowns, point.coefficients)
        near = [
            self.family.hypothesis(each, point.coefficients)
            for each in unknowns + DIFFERENCE * np.eye(n)
        ]
        size = n + len(point.coefficients) + 1
        gram, of_variances = np.zeros((size, size)), np.r_[:n, -1]
        for block in self.blocks:
            whitened, variances = self._whitened(unknowns, here, block)
            residuals, deviations = whitened[:, -1], np.sqrt(variances)
            rows, variance_rows = np.empty((size, len(whitened))), np.empty((n + 1, len(whitened)))
            rows[n:], variance_rows[n] = whitened.T, residuals**2 - 1
            errors = here.errors(block)
            for k, other in enumerate(near):
                own = errors if other.forcing is here.forcing else other.errors(block)
                innovations, S = self._innovations(other, own[:, :, None], block)
                rows[k] = (residuals - innovations[:, 0] / deviations) / DIFFERENCE
                variance_rows[k] = (S / variances - 1) / DIFFERENCE
            gram += rows @ rows.T
            gram[np.ix_(of_variances, of_variances)] += variance_rows @ variance_rows.T / 2
        slopes = [(other.priors - here.priors) / DIFFERENCE for other in near]
        priors = np.column_stack([*slopes, self.family.prior_slopes(unknowns), -here.priors])
        return Scoring(gram, priors)

    def inflation(self, point: Point) -> float:
        """Innovations that are still correlated count for fewer, by this factor."""
        here, found = self.family.hypothesis(point.unknowns, point.coefficients), list[Array]()
        for block in self.blocks:
            if sum(map(len, found)) >= HEAD:
                break
            series = here.errors(block)[:, :, None]
            innovations, variances, _ = filtered(self._noise(here, block), series, block.readings)
            scaled = innovations[:, :, 0] / np.sqrt(variances)
            found.append(np.where(block.readings.present, scaled, np.nan))
        return float(autocorrelation.correlation_time(found).mean())

    def _whitened(self, unknowns: Array, here: Hypothesis, block: Block) -> tuple[Array, Array]:
        """The regressors, and last the errors."""
        series = np.dstack([self.family.regressors(unknowns, block), here.errors(block)])
        innovations, variances = self._innovations(here, series, block)
        innovations /= np.sqrt(variances)[:, None]
        return innovations, variances

    def _innovations(self, here: Hypothesis, series: Array, block: Block) -> tuple[Array, Array]:
        """A row for each reading."""
        innovations, variances, _ = filtered(self._noise(here, block), series, block.readings)
        if (present := block.readings.present).all():
            return innovations.reshape(present.size, -1), variances.ravel()
        return innovations[present], variances[present]

    def _noise(self, here: Hypothesis, block: Block) -> Stochastic:
        departures = unknown_states(here.H, np.ones(len(here.H))) if block.is_free else 0.0
        return here.disturbance.beside(here.rates, here.H, self.family.duration, departures)


def _solved(H: Array, right: Array) -> Array:
    return descent.covariance(H) @ right if len(H) else right
