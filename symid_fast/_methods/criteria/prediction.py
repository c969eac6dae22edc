"""The prediction error of any family with its disturbances.

Its iterations run in csrc/noise/prediction_fit.hpp.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.errors import DataError
from ..._base.native import core
from ..._models.disturbance import Disturbance
from ..._models.response import mean_squares
from .. import autocorrelation, policy
from ..compressed import Compressed
from ..families.family import Family, Noise
from ..families.shocks import Shocks
from ..families.table import Table
from ..families.varying import Varying
from ..inference import drift
from ..inference.evidence import Evidence
from ..inference.fit import Criterion, Fit, Point, Stopping
from ..inference.posterior import Linearised
from ..modes import KnownGain
from ..settings import Settings
from .blocks import LOADED, Block, Blocks

DIFFERENCE = 1e-5  # of an unknown, over which a tangent is taken
FIRMNESS = 1e10  # the reciprocal of the variance that a known gain is given


@dataclass
class _Detail:
    readings: int
    scoring: tuple[Array, Array]  # see `_scored`; empty until that is needed


def _point(x: Array, cost: float, readings: int, scoring: tuple[Array, Array]) -> Point:
    return Point(x, cost, _Detail(readings, scoring))


@dataclass(frozen=True)
class PredictionError(Criterion):
    """The unknowns are the family's nonlinear ones, the noise's, and the linear ones."""

    noise: Noise
    sample: list[Block]  # on which the residuals are studied
    duration: float
    rows: Blocks | None = None  # that the sample is of
    blocks: Iterable[Block] | None = None  # that are fitted, if not the sample
    gains: tuple[KnownGain, ...] = ()
    steady: float = 1e-5  # the change of its variances in a row, at which the filter is frozen
    still: float = 0.0  # see `only_the_noise_moves` in csrc/noise/prediction_fit.cpp
    secant_steps: int = 0  # see `PredictionProblem` in csrc/noise/prediction_fit.hpp
    threads: int = 1  # that share the `blocks`

    @classmethod
    def of(
        cls, family: Family, rows: Blocks, data: Compressed, settings: Settings
    ) -> "PredictionError":
        """On a sample of the rows, and to the tolerance of fits that are only compared."""
        driven, times = tuple(range(min(family.order, policy.DRIVEN))), (data.dt, data.duration)
        noise, sample = family.noise(*times) or Shocks(data.p, driven, *times), rows.sample
        if not any(block.readings.present.any() for block in sample):
            raise DataError(
                "noise=True needs readings in the first rows: cut off those without any"
            )
        stopping = Stopping(settings.max_iterations, 0, policy.ROUGH_DEVIANCE)
        return cls(family, stopping, 1, settings.priors, noise, sample, data.duration, rows)

    def on_all(self, settings: Settings) -> "PredictionError":
        assert self.rows
        stopping = Stopping(settings.max_iterations, 0, policy.FINE_DEVIANCE)
        # Each thread needs a block of its own. A stepped family simulates them one by one anyway.
        blocks, threads = self.rows.whole(), min(settings.threads, LOADED)
        threads = 1 if self.family.is_stepped else threads
        final = replace(self, blocks=blocks, stopping=stopping, steady=1e-8, threads=threads)
        # Quasi-Newton steps pay only from near a sharp optimum, and where passes are dear.
        is_dear = final.is_sampled and self.table.nonlinear > policy.MANY_FILTERS
        if not (is_dear and self.noise.is_well_determined):
            return final
        return replace(final, secant_steps=settings.max_iterations // 10)

    @property
    def is_sampled(self) -> bool:
        """Whether more rows are fitted than the sample has."""
        return self.blocks is not None and self.blocks is not self.sample

    @cached_property
    def table(self) -> Table:
        return Table([*self.family.table.rows, *self.noise.unknowns()])

    @cached_property
    def own(self) -> np.ndarray:
        """The places of the family's unknowns."""
        return np.array(
            [*range(self.family.table.nonlinear), *range(self.table.nonlinear, self.table.size)],
            int,
        )

    def starts(self, errors: list[Array]) -> list[dict[str, Array]]:
        """Of the noise, from the errors of a simulation."""
        by_output = zip(*(error.T for error in errors), strict=True)
        changes = [np.concatenate([np.diff(e[e == e]) for e in own]) for own in by_output]
        roughness = np.sqrt([each @ each / max(len(each), 1) for each in changes])
        return self.noise.starts(np.maximum(roughness, policy.QUIETEST))

    def _posed(self, blocks: Iterable[Block], threads: int = 1) -> core.PredictionProblem:
        family, table, first = self.family, self.table, self.sample[0]
        source: list[tuple[object, ...]] | Callable[[Array], Iterator[tuple[object, ...]]]
        if isinstance(blocks, list) and not family.is_stepped:
            source = [block.for_kernel() for block in blocks]
        else:
            source = partial(_for_kernel, family, blocks)
        # Some unknowns hardly matter. Left free, they would follow the error of the differences.
        damping = np.zeros(table.size)
        for row in table.rows:
            if row.name not in family.table.places:
                damping[table.places[row.name]] = 0.01
        return core.PredictionProblem(
            family.kernel,
            len(first.before),
            len(first.turns),
            self.noise.kernel,
            table.kernel,
            damping,
            [*table.directions, *self.noise.redundancies(table)],
            [(*gain, FIRMNESS) for gain in self.gains],
            source,
            (self.has_priors * self.weight, self.duration, self.steady, self.still),
            self.secant_steps,
            threads,
        )

    @cached_property
    def _on_sample(self) -> core.PredictionProblem:
        return self._posed(self.sample)

    @cached_property
    def _problem(self) -> core.PredictionProblem:
        return self._posed(self.blocks or (), self.threads) if self.is_sampled else self._on_sample

    @property
    def convergence(self) -> str:
        return super().convergence + ", other than by refining the noise" * bool(self.still)

    def at(self, x: Array) -> Point:
        return _point(*self._problem.evaluate(x, False))

    def minimised_from(self, fit: Fit) -> Fit:
        start = self._problem.evaluate(self.table.vector(fit.values), True)
        return self.descended(_point(*start), self.stopping)

    def descended(self, point: Point, stopping: Stopping) -> Fit:
        start = point.x, point.cost, point.detail.readings, point.detail.scoring
        found, history, converged = self._problem.descend(start, stopping)
        return Fit(self, _point(*found), history, converged)

    def disturbance(self, point: Point) -> Disturbance:
        return Disturbance(*map(np.ascontiguousarray, self._on_sample.disturbance(point.x)))

    def normal_equations(self, point: Point) -> Array:
        return self._scored(point)[0]

    def _scored(self, point: Point) -> tuple[Array, Array]:
        """With [J e] of the amplitudes, and then of the known gains."""
        detail: _Detail = point.detail
        if not detail.scoring[0].size:
            detail.scoring = self._problem.scoring(point.x, False)
        return detail.scoring

    def whole_equations(self, point: Point) -> Array:
        rows = self._scored(point)[1]
        return np.asarray(super().whole_equations(point) + rows[:, :-1].T @ rows)

    def residuals(self, point: Point) -> list[Array]:
        found = self._on_sample.innovations(point.x[:, None], 1)
        return [own.reshape(x.y.shape) for x, own in zip(self.sample, found, strict=True)]

    def simulated(self, point: Point, deviations: Array) -> Array:
        """By output, the mean square of a simulation's errors over the squared `deviations`. With
        no noise but that of the readings, the filter only finds the initial state."""
        x, noise = point.x.copy(), slice(self.family.table.nonlinear, self.table.nonlinear)
        x[noise] = self.table.lowest[noise]
        x[self.table.places["readings"]] = np.log(deviations)
        return mean_squares(np.vstack(self.residuals(point._replace(x=x))))

    def evidence(self, fit: Fit) -> Evidence:
        """Innovations that are still correlated count for fewer."""
        counts = np.array([float(fit.point.detail.readings)])
        samples = counts / autocorrelation.correlation_time(fit.residuals).mean()
        squares = counts * np.exp(np.fmin(fit.cost / counts - 1, 300))
        return Evidence(squares, counts, samples, self.table.freedom)

    def information(self, fit: Fit) -> Array:
        return np.asarray(
            self._system(fit.point)[:, :-1] * fit.evidence.samples / fit.evidence.counts
        )

    def _system(self, point: Point) -> Array:
        """The normal equations with the known gains, and with the family's unknowns first."""
        rows = self._scored(point)[1]
        rows = rows[len(rows) - len(self.gains) :]
        system = self.normal_equations(point) + rows[:, :-1].T @ rows
        return np.asarray(system[self._order][:, [*self._order, -1]])

    @cached_property
    def _order(self) -> np.ndarray:
        return np.append(self.own, np.arange(self.family.table.nonlinear, self.table.nonlinear))

    def leaves_drift(self, fit: Fit) -> bool:
        """Whether the innovations of all rows hold more that is slow than white ones would. The
        slowest drifts lie in a few cosines, so those are tested alone too."""
        cosines = self._stretches(fit).slow_errors()
        slowest = [own[: policy.SLOWEST_COSINES] for own in cosines]
        return any(drift.is_beyond_chance(each, 1) for each in slowest + cosines)

    def _stretches(self, fit: Fit) -> "_Innovations":
        p = len(self.sample[0].turns)
        stride = math.ceil(fit.point.detail.readings / p / drift.STRETCHES)
        return _Innovations(self._problem, fit.point.x, self._order, p, stride)

    def linearised(self, fit: Fit) -> Callable[[], Linearised]:
        x, residuals, family, own = fit.point.x, np.vstack(fit.residuals), self.family, self.own
        system, order, p = self._system(fit.point), self._order, residuals.shape[1]
        # At the optimum the data pull as hard as the priors, and that gradient has no rounding.
        rows = self._scored(fit.point)[1]
        rows = rows[: len(rows) - len(self.gains)]
        pull = self.with_priors(np.zeros_like(system), x)[:, -1] + rows[:, :-1].T @ rows[:, -1]
        system[:, -1] = -pull[order]

        tangent = _Innovations(self._on_sample, x, order, p, 1).tangent
        none, variance = np.empty((len(residuals), 0)), float(np.nanmean(residuals**2))
        bands = []
        if self.is_sampled:  # at once, since a result may outlive its rows
            bands = self._stretches(fit).bands(drift.long_run_variances(residuals, variance))
        rest = residuals, tangent, none, variance, float(fit.evidence.samples.sum() - len(x)), bands
        return lambda: Linearised(system, family.changes(x[own]), *rest)


class _Innovations(NamedTuple):
    """About the point x, as standardised sums over `stride` rows."""

    problem: core.PredictionProblem
    x: Array
    order: np.ndarray  # of the unknowns in a step
    p: int
    stride: int

    def tangent(self, steps: Array) -> Array:
        points = np.tile(self.x, (1 + len(steps), 1))
        lengths = (np.abs(steps).max(axis=1)[:, None] + 1e-300) / DIFFERENCE
        points[1:, self.order] += steps / lengths
        return np.multiply(self._at(points)[:, 1:], lengths, order="C")

    def slow_errors(self) -> list[Array]:
        return [drift.slow_cosines(own)[0] for own in self._at(self.x[None])]

    def bands(self, variances: Array) -> list[drift.Band]:
        """Of the outputs whose errors exceed these long-run variances."""
        jacobian = cache(lambda: self.tangent(np.eye(len(self.x))))
        return [
            drift.Band(np.arange(float(len(errors))), errors, drift.slow_cosines(jacobian()[o]).T)
            for o, errors in enumerate(self.slow_errors())
            if drift.is_beyond_chance(errors, variances[o])
        ]

    def _at(self, points: Array) -> Array:
        """Outputs by points by sums: the residuals at point 0, and their changes."""
        rows = np.vstack(self.problem.innovations(points.T, self.stride))
        return rows.reshape(-1, self.p, len(points)).transpose(1, 2, 0)


def _for_kernel(
    family: Family, blocks: Iterable[Block], points: Array
) -> Iterator[tuple[object, ...]]:
    """The filter sees only the errors of a network that varies."""
    for block in blocks:
        errors = None
        if isinstance(family, Varying):
            assert block.given
            given = block.given.rows, block.given.steps, None if block.is_free else block.before
            errors = family.errors(family.table.values(points), *given)
        yield block.for_kernel(errors)
