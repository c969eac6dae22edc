"""The prediction error of any family with its disturbances.

With the innovations ε of the Kalman filter and their variances S, the cost is Σ ε²/S + ln S, which
is twice the negative log likelihood. Fisher's scoring is Gauss-Newton on

    the residuals [ε/√S, (1 - ε²/S)/√2]  with the Jacobian  [dε/√S, d ln S/√2].
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base.checks import Array
from ..._base.native import System
from ..._models.disturbance import Disturbance, filtered, unknown_states
from ..._models.response import response
from .. import autocorrelation, policy
from ..compressed import Compressed
from ..families.family import Dynamics, Family, Noise
from ..families.shocks import Shocks
from ..families.table import Table
from ..inference.evidence import Evidence
from ..inference.fit import Criterion, Fit, Point, Stopping
from ..inference.posterior import Linearised
from ..modes import KnownGain
from ..settings import Settings
from .blocks import Block, Blocks

DIFFERENCE = 1e-6
FIRMNESS = 1e5  # the reciprocal of the deviation that a known gain is given


@dataclass(frozen=True)
class PredictionError(Criterion):
    """The unknowns are the family's nonlinear ones, the noise's, and the linear ones."""

    noise: Noise
    blocks: Iterable[Block]
    sample: list[Block]  # of those rows, in memory
    duration: float
    gains: tuple[KnownGain, ...] = ()

    @classmethod
    def of(
        cls, family: Family, rows: Blocks, data: Compressed, settings: Settings
    ) -> "PredictionError":
        """On a sample of the rows, and to the tolerance of fits that are only compared."""
        driven, times = tuple(range(min(family.order, policy.DRIVEN))), (data.dt, data.duration)
        noise, sample = family.noise(*times) or Shocks(data.p, driven, *times), rows.sample
        stopping = Stopping(settings.max_iterations, 0, policy.ROUGH_DEVIANCE)
        return cls(family, stopping, 1, settings.priors, noise, sample, sample, data.duration)

    def on_all(self, rows: Blocks) -> "PredictionError":
        stopping = self.stopping._replace(negligible=policy.FINE_DEVIANCE)
        return replace(self, blocks=rows, stopping=stopping)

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
        here, first = Hypothesis(self, x), self.table.nonlinear
        along = [Hypothesis(self, each) for each in x + np.eye(len(x))[first:]]
        gram, logs, count = np.zeros((len(along) + 1,) * 2), 0.0, 0
        for block in self.blocks:
            whitened, variances = here.whitened(block, along)
            gram += whitened.T @ whitened
            logs, count = logs + float(np.log(variances).sum()), count + len(variances)
        if not np.isfinite(gram).all():
            return Point(x, math.inf)
        rows = np.column_stack(
            [*(each.penalties - here.penalties for each in along), -here.penalties]
        )
        step = self.linear_step(self.with_priors((gram + rows.T @ rows)[:-1], x), x)
        left = np.append(-step[first:], 1)
        cost = left @ gram @ left + np.sum((rows @ left) ** 2) + logs + self.prior_cost(x + step)
        return Point(x + step, float(cost), _Detail(count))

    def normal_equations(self, point: Point) -> Array:
        return self._scored(point)[0]

    def _scored(self, point: Point) -> tuple[Array, Array]:
        """With [J e] of the amplitudes, and then of the known gains. Both are kept, since a descent
        ends with those that the posterior needs."""
        if point.detail.scoring is None:
            steps = np.where(np.arange(self.table.size) < self.table.nonlinear, DIFFERENCE, 1)
            here, *near = (Hypothesis(self, x) for x in (point.x, *(point.x + np.diag(steps))))
            slopes = np.array([each.penalties - here.penalties for each in near]).T / steps
            point.detail.scoring = (
                self._scoring(here, near),
                np.column_stack([slopes, -here.penalties]),
            )
        return tuple(point.detail.scoring)

    def _scoring(self, here: "Hypothesis", near: list["Hypothesis"]) -> Array:
        n, size = self.table.nonlinear, self.table.size
        gram, of_variances = np.zeros((size + 1, size + 1)), np.r_[:n, -1]
        for block in self.blocks:
            whitened, variances = here.whitened(block, near[n:])
            residuals, deviations, errors = whitened[:, -1], np.sqrt(variances), here.errors(block)
            rows, variance_rows = (
                np.empty((len(gram), len(whitened))),
                np.empty((n + 1, len(whitened))),
            )
            rows[n:], variance_rows[n] = whitened.T, residuals**2 - 1
            for k, other in enumerate(near[:n]):
                own = other.errors(block) if k < self.family.table.nonlinear else errors
                innovations, S = other.innovations(block, own[:, :, None])
                rows[k] = (residuals - innovations[:, 0] / deviations) / DIFFERENCE
                variance_rows[k] = (S / variances - 1) / DIFFERENCE
            gram += rows @ rows.T
            gram[np.ix_(of_variances, of_variances)] += variance_rows @ variance_rows.T / 2
        # Some unknowns are redundant. Left free, they would follow the error of the differences.
        for row in self.table.rows:
            if row.transform == "direction" or row.name not in self.family.table.places:
                places = np.arange(size)[self.table.places[row.name]]
                gram[places, places] += 0.01
        return gram[:-1]

    def whole_equations(self, point: Point) -> Array:
        rows = self._scored(point)[1]
        return np.asarray(super().whole_equations(point) + rows[:, :-1].T @ rows)

    def residuals(self, point: Point) -> list[Array]:
        here = Hypothesis(self, point.x)
        return [here.standardised(block) for block in self.sample]

    def evidence(self, fit: Fit) -> Evidence:
        """Innovations that are still correlated count for fewer."""
        counts = np.array([float(fit.point.detail.readings)])
        samples = counts / autocorrelation.correlation_time(fit.residuals).mean()
        return Evidence(counts * np.exp(fit.cost / counts - 1), counts, samples, self.table.freedom)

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
        return np.append(self.own, np.setdiff1d(np.arange(self.table.size), self.own))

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

        def tangent(step: Array) -> Array:
            moved = x.copy()
            moved[order] += DIFFERENCE * step / (np.abs(step).max() + 1e-300)
            return np.asarray(residuals - np.vstack(light.residuals(Point(moved, math.nan))))

        none, variance = np.empty((len(residuals), 0)), float(np.nanmean(residuals**2))
        rest = residuals, tangent, none, variance, float(fit.evidence.samples.sum() - len(x))
        return lambda: Linearised(system, light.family.changes(x[light.own]), *rest)


@dataclass
class _Detail:
    readings: int
    scoring: tuple[Array, Array] | None = None


class Hypothesis:
    """The system and its disturbances at one point."""

    def __init__(self, criterion: PredictionError, x: Array) -> None:
        self._criterion, self._values = criterion, criterion.table.values(x)
        self.dynamics: Dynamics = criterion.family.dynamics(self._values)

    @cached_property
    def disturbance(self) -> Disturbance:
        return self._criterion.noise.disturbance(self._values, self.dynamics)

    @cached_property
    def penalties(self) -> Array:
        own = self._criterion
        amplitudes = own.family.amplitudes(self._values) if own.has_priors else np.empty(0)
        misses = [self.dynamics.gains[o, c] - value for o, c, value in own.gains]
        return np.append(amplitudes, FIRMNESS * np.array(misses))

    def errors(self, block: Block) -> Array:
        rates, G, H, direct = self.dynamics
        x0 = np.divide(G @ block.before, rates, out=np.zeros(len(rates)), where=rates != 0)
        return block.y - response(System(rates, G, H, direct, x0), block.inputs)

    def innovations(self, block: Block, series: Array) -> tuple[Array, Array]:
        """With their variances: a row for each reading."""
        rates, _, H, _ = self.dynamics
        departures = unknown_states(H, np.ones(len(H))) if block.is_free else 0.0
        system = self.disturbance.beside(rates, H, self._criterion.duration, departures)
        if len(turns := block.turns) > 1:
            system, series = (
                system._replace(H=system.H[turns], floor=system.floor[turns]),
                series.take(turns, 1),
            )
        innovations, variances, _ = filtered(system, series, block.readings)
        if (present := block.readings.present).all():
            return innovations.reshape(present.size, -1), variances.ravel()
        return innovations[present], variances[present]

    def whitened(self, block: Block, along: list["Hypothesis"]) -> tuple[Array, Array]:
        """The change of the outputs from here to each of those, and last the errors."""
        errors = self.errors(block)
        series = np.dstack([*(errors - each.errors(block) for each in along), errors])
        innovations, variances = self.innovations(block, series)
        return innovations / np.sqrt(variances)[:, None], variances

    def standardised(self, block: Block) -> Array:
        found = np.full(block.y.shape, np.nan)
        found[block.readings.present] = self.whitened(block, [])[0][:, 0]
        return found[:, np.argsort(block.turns)]
