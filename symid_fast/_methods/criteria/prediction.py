"""The prediction error of any family with its disturbances.

With the innovations ε of the Kalman filter and their variances S, the cost is Σ ε²/S + ln S, which
is twice the negative log likelihood. Fisher's scoring is Gauss-Newton on

    the residuals [ε/√S, (1 - ε²/S)/√2]  with the Jacobian  [dε/√S, d ln S/√2].
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array, matrix_transpose
from ..._base.errors import DataError
from ..._base.native import Stochastic, core
from ..._models.disturbance import unknown_states
from .. import autocorrelation, policy
from ..compressed import Compressed
from ..families.family import Family, Noise
from ..families.shocks import Shocks
from ..families.table import Table
from ..families.varying import Varying
from ..inference.evidence import Evidence
from ..inference.fit import Criterion, Fit, Point, Stopping
from ..inference.posterior import Linearised
from ..modes import KnownGain
from ..settings import Settings
from .blocks import Block, Blocks

DIFFERENCE = 1e-5
FEW = 16  # nonlinear unknowns, whose filters take less time than the calls for a further pass
STALE = 1.0  # of the cost: after a greater fall by the linear unknowns, the derivatives are stale
FIRMNESS = 1e5  # the reciprocal of the deviation that a known gain is given


@dataclass(frozen=True)
class PredictionError(Criterion):
    """The unknowns are the family's nonlinear ones, the noise's, and the linear ones."""

    noise: Noise
    blocks: Iterable[Block]
    sample: list[Block]  # of those rows, in memory
    duration: float
    gains: tuple[KnownGain, ...] = ()
    steady: float = 1e-5  # the change of its variances in a row, at which the filter is frozen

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
        return cls(family, stopping, 1, settings.priors, noise, sample, sample, data.duration)

    def with_family(self, family: Family) -> "PredictionError":
        return replace(self, family=family, noise=self.noise.of(family))

    def on_all(self, rows: Blocks, settings: Settings) -> "PredictionError":
        stopping = Stopping(settings.max_iterations, 0, policy.FINE_DEVIANCE)
        return replace(self, blocks=rows, stopping=stopping, steady=1e-8)

    @cached_property
    def table(self) -> Table:
        return Table([*self.family.table.rows, *self.noise.unknowns()])

    @cached_property
    def own(self) -> np.ndarray:
        """The places of the family's unknowns."""
        return np.r_[: self.family.table.nonlinear, self.table.nonlinear : self.table.size]

    def starts(self, errors: list[Array]) -> list[dict[str, Array]]:
        """Of the noise, from the errors of a simulation."""
        by_output = zip(*(error.T for error in errors), strict=True)
        changes = [np.concatenate([np.diff(e[e == e]) for e in own]) for own in by_output]
        roughness = np.sqrt([each @ each / max(len(each), 1) for each in changes])
        return self.noise.starts(np.maximum(roughness, policy.QUIETEST))

    def at(self, x: Array) -> Point:
        along = Hypotheses(self, x + self._neighbours[self._linear_ones], 1)
        errors, _, logs, readings = along.summed()
        return self._solved(x, errors, along.penalties, logs, readings)

    def near(self, point: Point, step: Array) -> Point:
        """Most trials are accepted. So unless that makes a pass dear, the trial's own pass gives
        the next normal equations too, from where the linear unknowns are foreseen."""
        if (n := self.table.nonlinear) > FEW:
            return super().near(point, step)
        x = point.x + self.table.kernel.completed_step(self.whole_equations(point), point.x, step)
        near = Hypotheses(self, x + self._neighbours, 1 + n)
        errors, variances, logs, readings = near.summed()
        found = self._solved(x, errors[n:, n:], near.penalties[:, n:], logs, readings)
        move = found.x - x
        if found.cost < math.inf and move[n:] @ errors[n:-1, n:-1] @ move[n:] < STALE:
            found.detail.scoring = self._scoring(errors, variances, near.penalties)
            for each in found.detail.scoring:
                each[:, -1] -= each[:, :-1] @ move
        return found

    def _solved(
        self, x: Array, errors: Array, penalties: Array, logs: float, readings: int
    ) -> Point:
        """With the best linear unknowns, from the sums for those alone."""
        if not np.isfinite(errors).all():
            return Point(x, math.inf, _Detail(readings))
        gram = errors + penalties.T @ penalties
        step = self.linear_step(self.with_priors(gram[:-1], x), x)
        left = np.concatenate([-step[self.table.nonlinear :], [1]])
        misses = penalties @ left
        rounding = 1e-14 * (np.abs(left) @ np.abs(errors.diagonal()) ** 0.5) ** 2  # at a wild point
        cost = max(left @ errors @ left, rounding) + misses @ misses + logs
        return Point(x + step, float(cost + self.prior_cost(x + step)), _Detail(readings))

    @cached_property
    def _neighbours(self) -> Array:
        """The steps to the point itself, and to a neighbour for each unknown."""
        steps = np.where(np.arange(self.table.size) < self.table.nonlinear, DIFFERENCE, 1)
        return np.eye(len(steps) + 1, len(steps), -1) * steps

    @cached_property
    def _linear_ones(self) -> list[int]:
        return [0, *range(self.table.nonlinear + 1, self.table.size + 1)]

    def normal_equations(self, point: Point) -> Array:
        return self._scored(point)[0]

    def _scored(self, point: Point) -> tuple[Array, Array]:
        """With [J e] of the amplitudes, and then of the known gains. Both are kept, since a descent
        ends with those that the posterior needs."""
        if point.detail.scoring is None:
            near = Hypotheses(self, point.x + self._neighbours, 1 + self.table.nonlinear)
            point.detail.scoring = self._scoring(*near.summed()[:2], near.penalties)
        return tuple(point.detail.scoring)

    def _scoring(self, errors: Array, variances: Array, penalties: Array) -> tuple[Array, Array]:
        n, slopes = self.table.nonlinear, np.ones(len(errors))
        slopes[:n] = 1 / DIFFERENCE
        system = errors[:-1].copy()
        system[:n, :n] += variances[:n, :n] / 2
        system[:n, -1] += variances[:n, -1] / 2
        system *= slopes[:-1, None] * slopes
        system.flat[:: len(system) + 2] += self._damping
        return system, penalties * slopes

    @cached_property
    def _damping(self) -> Array:
        """Some unknowns are redundant. Left free, they would follow the error of the
        differences."""
        damping = np.zeros(self.table.size)
        for row in self.table.rows:
            if row.transform == "direction" or row.name not in self.family.table.places:
                damping[self.table.places[row.name]] = 0.01
        return damping

    def whole_equations(self, point: Point) -> Array:
        rows = self._scored(point)[1]
        return np.asarray(super().whole_equations(point) + rows[:, :-1].T @ rows)

    def residuals(self, point: Point) -> list[Array]:
        return [rows[:, :, 0] for rows in Hypotheses(self, point.x[None], 1).on_sample()]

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
        return np.asarray(system[np.ix_(self._order, np.append(self._order, -1))])

    @cached_property
    def _order(self) -> np.ndarray:
        return np.append(self.own, np.arange(self.family.table.nonlinear, self.table.nonlinear))

    def linearised(self, fit: Fit) -> Callable[[], Linearised]:
        x, residuals, light = (
            fit.point.x,
            np.vstack(fit.residuals),
            replace(self, blocks=self.sample),
        )
        system, order = self._system(fit.point), self._order
        # At the optimum the data pull as hard as the priors, and that gradient has no rounding.
        rows = self._scored(fit.point)[1]
        rows = rows[: len(rows) - len(self.gains)]
        pull = self.with_priors(np.zeros_like(system), x)[:, -1] + rows[:, :-1].T @ rows[:, -1]
        system[:, -1] = -pull[order]

        def tangent(steps: Array) -> Array:
            points = np.tile(x, (1 + len(steps), 1))
            points[1:, order] += DIFFERENCE * steps / (np.abs(steps).max(axis=1)[:, None] + 1e-300)
            rows = np.vstack(Hypotheses(light, points, len(points)).on_sample())
            return np.ascontiguousarray(np.moveaxis(rows[:, :, 1:], 0, -1))

        none, variance = np.empty((len(residuals), 0)), float(np.nanmean(residuals**2))
        rest = residuals, tangent, none, variance, float(fit.evidence.samples.sum() - len(x))
        return lambda: Linearised(system, light.family.changes(x[light.own]), *rest)


@dataclass
class _Detail:
    readings: int
    scoring: tuple[Array, Array] | None = None


class Hypotheses:
    """The system and its disturbances at several points. Those after the first `filters` differ
    from point 0 only in their linear unknowns, which act on G and on the direct term.

    Its matrices have a column for the change from point 0 to each other, and last the residuals."""

    def __init__(self, criterion: PredictionError, points: Array, filters: int) -> None:
        self._criterion, family = criterion, criterion.family
        values = self._values = criterion.table.values(points)
        self._dynamics, self._filters = family.dynamics(values), filters
        self._disturbance = criterion.noise.disturbance(values, self._dynamics)
        self._departures = family.departures(values) if criterion.has_priors else None
        amplitudes = family.amplitudes(values) if criterion.has_priors else None
        misses = [FIRMNESS * (self._dynamics.gains[:, o, c] - x) for o, c, x in criterion.gains]
        rows = points[:, :0] if amplitudes is None else amplitudes
        rows = np.column_stack([rows, *misses]) if misses else rows
        self.penalties = np.concatenate([rows[1:] - rows[0], -rows[:1]]).T

    def summed(self) -> tuple[Array, Array, float, int]:
        """Over all blocks: the sums of csrc/noise/disturbance.hpp, and the number of readings."""
        passes = [
            (*self._passed(block, False)[:3], np.count_nonzero(block.readings.present))
            for block in self._criterion.blocks
        ]
        errors, variances, logs, readings = (reduce(add, x) for x in zip(*passes, strict=True))
        return errors, variances, logs, readings

    def on_sample(self) -> list[Array]:
        """By block, rows by outputs by points: the residuals at point 0, and their changes."""
        blocks = self._criterion.sample
        return [self._passed(block, True)[-1][:, np.argsort(block.turns)] for block in blocks]

    def _passed(self, block: Block, keep_errors: bool) -> tuple[Array, Array, float, Array]:
        (rates, G, H, direct), turns = self._dynamics, block.turns
        departures: Array | float = 0.0
        if block.is_free and self._departures is not None:
            spreads = np.asarray(np.linalg.inv(self._departures), float)
            departures = spreads @ matrix_transpose(spreads)
        elif block.is_free:
            departures = unknown_states(H, np.ones(len(turns)))
        noise = self._disturbance.beside(rates, H, self._criterion.duration, departures)
        if len(turns) > 1:
            noise = noise._replace(H=noise.H[:, turns], floor=noise.floor[:, turns])
            direct = direct[:, turns]
        x0 = np.divide(G @ block.before, rates, out=0 * rates, where=rates != 0)
        filters = Stochastic(*(each[: self._filters] for each in noise))
        drives = G, direct, x0, block.inputs
        readings = block.y[:, :, None], *block.readings
        if isinstance(family := self._criterion.family, Varying):  # the filter sees only its errors
            assert block.given
            before = None if block.is_free else block.before
            errors = family.errors(self._values, block.given.rows, block.given.steps, before)
            drives = 0 * G, 0 * direct, 0 * x0, block.inputs
            readings = errors[:, turns], *block.readings
        return core.likelihood(filters, *drives, *readings, self._criterion.steady, keep_errors)
