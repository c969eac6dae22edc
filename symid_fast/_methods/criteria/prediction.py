"""The prediction error of any family with its disturbances.

Its passes over the rows run in csrc/noise/prediction_error.hpp.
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
from ..._base.messages import Message, Option
from ..._base.native import core
from ..._models.disturbance import Disturbance
from ..._models.response import mean_squares
from .. import autocorrelation, policy
from ..compressed import Compressed
from ..families.family import Family, Noise
from ..families.prior import Prior
from ..families.shocks import Shocks
from ..families.table import Places, Redundancy, Table
from ..families.varying import Varying
from ..inference import drift
from ..inference.criterion import Criterion, Nuisances
from ..inference.evidence import Evidence
from ..inference.fit import Fit, Point, Stopping
from ..inference.posterior import Sensitivity
from ..modes import KnownGain
from ..settings import Settings
from .blocks import LOADED, Block, Blocks

DIFFERENCE = 1e-5  # of an unknown, over which a tangent is taken
NOISE_DAMPING = 0.01  # added to the diagonal of the normal equations, for the noise's unknowns
KNOWN_WEIGHT = 1e10  # the reciprocal of the variance that a known gain is given


class _Shape(NamedTuple):
    """The numbers of modes, inputs and outputs."""

    n: int
    m: int
    p: int


class _Problem(NamedTuple):
    """Poses the criterion to the kernel: see csrc/noise/prediction_error.hpp."""

    noise: core.Shocks | core.NodeNoise
    of_family: int
    nonlinear: int
    damping: Array
    redundancies: list[Redundancy]
    known: list[KnownGain]
    has_priors: bool
    own_offsets: bool
    span: float
    settled: float
    secant_steps: int


@dataclass(frozen=True)
class PredictionError(Criterion):
    """The likelihood of a family and its noise, from the innovations of a Kalman filter.

    The unknowns are the family's nonlinear ones, the noise's, and the linear ones."""

    noise: Noise
    sample: list[Block]  # on which the residuals are studied
    duration: float
    rows: Blocks | None = None  # that the sample is of
    blocks: Iterable[Block] | None = None  # that are fitted, if not the sample
    gains: tuple[KnownGain, ...] = ()
    steady: float = 1e-5  # the change of its variances in a row, at which the filter is frozen
    still: float = 0.0  # the tolerance of the noise's unknowns as `Nuisances`
    secant_steps: int = 0  # see `PredictionProblem` in csrc/noise/prediction_error.hpp
    threads: int = 1  # that share the `blocks`

    passes_over_rows = True

    @classmethod
    def of(
        cls, family: Family, rows: Blocks, data: Compressed, settings: Settings
    ) -> "PredictionError":
        """Returns the criterion on a sample of the rows, to the tolerance of fits that are only
        compared. Raises `DataError` if the sample has no readings."""
        driven, times = (
            tuple(range(min(family.order, policy.MAX_DRIVEN_MODES))),
            (data.dt, data.duration),
        )
        noise, sample = family.noise(*times) or Shocks(data.p, driven, *times), rows.sample
        if not any(block.present.any() for block in sample):
            raise DataError(
                Message(
                    Option("noise", True),
                    " needs readings in the first rows: cut off those without any",
                )
            )
        stopping = Stopping(settings.max_iterations, 0, policy.ROUGH_DEVIANCE)
        return cls(family, stopping, 1, settings.priors, noise, sample, data.duration, rows)

    def on_all(self, settings: Settings) -> "PredictionError":
        """Returns the same criterion on all rows, to the tolerance of a final fit."""
        assert self.rows
        stopping = Stopping(settings.max_iterations, 0, policy.FINE_DEVIANCE)
        # Each thread needs a block of its own. A stepped family simulates them one by one anyway.
        blocks, threads = self.rows.whole(), min(settings.threads, LOADED)
        threads = 1 if self.family.is_stepped else threads
        final = replace(self, blocks=blocks, stopping=stopping, steady=1e-8, threads=threads)
        # Quasi-Newton steps pay only from near a sharp optimum, and where passes are expensive.
        is_expensive = final.is_sampled and self.table.nonlinear > policy.MANY_FILTERS
        if not (is_expensive and self.noise.is_well_determined):
            return final
        return replace(final, secant_steps=settings.max_iterations // 10)

    @property
    def is_sampled(self) -> bool:
        """Says whether more rows are fitted than the sample has."""
        return self.blocks is not None and self.blocks is not self.sample

    @property
    def own_offsets(self) -> bool:
        """Says whether each experiment has output offsets of its own."""
        return bool(self.rows and self.rows.offsets is not None)

    @cached_property
    def table(self) -> Table:
        """Returns the table of the family's unknowns and the noise's."""
        return Table([*self.family.table.rows, *self.noise.unknowns()], self.family.scope)

    @cached_property
    def model_places(self) -> Places:
        """Returns the places in the `table` of the family's pooled unknowns, without the
        noise's."""
        return self.table.places_of(self.family.pooled_table.places)

    @cached_property
    def _noise_places(self) -> Places:
        """Returns the places in the `table` of the noise's unknowns."""
        return self.table.places_of(row.name for row in self.noise.unknowns())

    def of_experiment(self, k: int, family: Family) -> "PredictionError":
        """Returns the criterion on the blocks of experiment k, for a `family` without a scope."""

        def own(blocks: Iterable[Block]) -> list[Block]:
            """Returns the blocks that belong to experiment k."""
            return [block for block in blocks if block.experiment == k]

        blocks = self.blocks if self.is_sampled else None
        if blocks is not None:
            blocks = replace(blocks, only=k) if isinstance(blocks, Blocks) else own(blocks)
        return replace(self, family=family, sample=own(self.sample), blocks=blocks)

    def starts(self, errors: list[Array]) -> list[dict[str, Array]]:
        """Returns starting values of the noise's unknowns, from the errors of a simulation."""
        by_output = zip(*(error.T for error in errors), strict=True)
        changes = [np.concatenate([np.diff(e[e == e]) for e in own]) for own in by_output]
        roughness = np.sqrt([each @ each / max(len(each), 1) for each in changes])
        return self.noise.starts(np.maximum(roughness, policy.MIN_NOISE))

    def _posed(self, blocks: Iterable[Block], threads: int = 1) -> core.PredictionError:
        """Builds the C++ term of the prediction error on these blocks."""
        family, table, first = self.family, self.table, self.sample[0]
        source: list[Block] | Callable[[Array], Iterator[Block]]
        is_listed = isinstance(blocks, list) and not family.is_stepped
        source = list(blocks) if is_listed else partial(_for_kernel, family, blocks)
        # Some unknowns hardly matter. Left free, they would follow the error of the differences.
        damping = np.zeros(table.size)
        damping[self._noise_places] = NOISE_DAMPING
        posed = _Problem(
            self.noise.kernel,
            family.table.nonlinear,
            table.nonlinear,
            damping,
            [*table.directions, *self.noise.redundancies(table)],
            [gain._replace(weight=KNOWN_WEIGHT) for gain in self.gains],
            self.has_priors,
            self.own_offsets,
            self.duration,
            self.steady,
            self.secant_steps,
        )
        shape = _Shape(family.order, len(first.before), len(first.turns))
        return core.PredictionError(family.kernel, shape, posed, source, threads)

    @cached_property
    def _on_sample(self) -> core.PredictionError:
        """Returns the C++ term on the sample's rows."""
        return self._posed(self.sample)

    @cached_property
    def kernel(self) -> core.PredictionError:
        """Returns the C++ term on the rows that are fitted."""
        return self._posed(self.blocks or (), self.threads) if self.is_sampled else self._on_sample

    def solver_with(self, priors: list[Prior]) -> core.Solver:
        """Builds a solver that treats the noise's unknowns as `Nuisances`."""
        nuisances = Nuisances(self._noise_places.tolist(), self.still)
        return self._solver(priors, nuisances, self.threads)

    @property
    def convergence(self) -> str:
        """Returns the stopping rule in words, and notes if the noise's unknowns are exempt from
        it."""
        return super().convergence + ", other than by refining the noise" * bool(self.still)

    def disturbance(self, point: Point) -> Disturbance:
        """Returns the model of the disturbances at a point, in normalised channels."""
        found = vars(self._on_sample.disturbance(point.x))
        return Disturbance(**{name: np.ascontiguousarray(x) for name, x in found.items()})

    def residuals(self, point: Point) -> list[Array]:
        """Returns the standardised innovations of each block of the sample, as rows by outputs."""
        found = self._on_sample.innovations(point.x[:, None], 1)
        return [own.reshape(x.y.shape) for x, own in zip(self.sample, found, strict=True)]

    def simulated(self, point: Point, deviations: Array) -> Array:
        """Returns the mean square of a simulation's errors over the squared `deviations`, by
        output. With no noise but that of the readings, the filter only finds the initial state."""
        x, noise = point.x.copy(), self._noise_places
        x[noise] = self.table.lowest[noise]
        x[self.table.places["readings"]] = np.log(deviations)
        return mean_squares(np.vstack(Fit(self, point._replace(x=x), [], True).residuals))

    def evidence(self, fit: Fit) -> Evidence:
        """Returns the evidence, in which innovations that are still correlated count for fewer."""
        counts = np.array([float(fit.point.detail.readings)])
        samples = counts / autocorrelation.correlation_time(fit.residuals).mean()
        return Evidence(counts * _variance(fit), counts, samples, self.table.freedom)

    def information(self, fit: Fit) -> Array:
        """Returns the approximate inverse covariance: J'J times the share of independent
        innovations."""
        return np.asarray(self.normal_matrix(fit) * fit.evidence.samples / fit.evidence.counts)

    def if_white(self, fit: Fit) -> tuple[Array, float]:
        """Returns J'J, whose innovations are standardised already, and their variance."""
        return self.normal_matrix(fit), _variance(fit)

    def noise_level(self, fit: Fit) -> tuple[float, float]:
        """Returns the mean square of the sample's standardised innovations, and the degrees of
        freedom."""
        variance = float(np.nanmean(np.vstack(fit.residuals) ** 2))
        return variance, float(fit.evidence.samples.sum() - self.table.size)

    def posterior_system(self, fit: Fit, equations: "core.ReducedEquations") -> Array:
        """Returns the normal equations with the gradient of the regularising priors, reversed, in
        place of the data's. At the optimum the two balance, and the priors' has no error from
        differences."""
        system = equations.system.copy()
        system[:, -1] -= self.whole_equations(fit.point)[:, -1]
        return system

    def leaves_drift(self, fit: Fit) -> bool:
        """Says whether the innovations of all rows have more power at low frequencies than white
        ones would. The slowest drifts lie in a few cosines, so these are tested alone too."""
        cosines = self._stretches(fit).slow_errors()
        slowest = [own[: policy.SLOWEST_COSINES] for own in cosines]
        return any(drift.is_beyond_chance(each, 1) for each in slowest + cosines)

    def _stretches(self, fit: Fit) -> "_Innovations":
        """Returns the innovations of all rows, as sums over a few hundred stretches."""
        p = len(self.sample[0].turns)
        if fit.point.detail:
            rows = fit.point.detail.readings / p
        else:  # it is the share of one experiment
            assert self.rows
            rows = len(self.rows.records[self.sample[0].experiment])
        return _Innovations(self.kernel, fit.point.x, p, math.ceil(rows / drift.STRETCHES))

    def sensitivity(self, fit: Fit, couplings: list[Array]) -> Callable[[], Sensitivity]:
        """Returns a function that gives the innovations' derivatives, by finite differences. Drift
        beyond the sample is measured at once."""
        residuals, bands = np.vstack(fit.residuals), []
        tangent = _Innovations(self._on_sample, fit.point.x, residuals.shape[1], 1).tangent
        if self.is_sampled:  # at once, since a result may outlive its rows
            variances = drift.long_run_variances(residuals, float(np.nanmean(residuals**2)))
            bands = self._stretches(fit).bands(variances)
        return lambda: Sensitivity(residuals, tangent, np.empty((len(residuals), 0)), bands)


class _Innovations(NamedTuple):
    """The innovations near the point x, as standardised sums over `stride` rows."""

    problem: core.PredictionError
    x: Array
    p: int
    stride: int

    def tangent(self, steps: Array) -> Array:
        """Returns J times each step by forward differences, as outputs by steps by sums."""
        points = np.tile(self.x, (1 + len(steps), 1))
        lengths = (np.abs(steps).max(axis=1)[:, None] + 1e-300) / DIFFERENCE
        points[1:] += steps / lengths
        return np.multiply(self._at(points)[:, 1:], lengths, order="C")

    def slow_errors(self) -> list[Array]:
        """Returns the slowest DCT coefficients of each output's innovations."""
        return [drift.slow_cosines(own)[0] for own in self._at(self.x[None])]

    def bands(self, variances: Array) -> list[drift.Band]:
        """Returns a `Band` for each output whose slow innovations exceed its long-run variance by
        more than chance."""
        jacobian = cache(lambda: self.tangent(np.eye(len(self.x))))
        return [
            drift.Band(np.arange(float(len(errors))), errors, drift.slow_cosines(jacobian()[o]).T)
            for o, errors in enumerate(self.slow_errors())
            if drift.is_beyond_chance(errors, variances[o])
        ]

    def _at(self, points: Array) -> Array:
        """Returns the innovations at the first point, and their changes at the other points, as
        outputs by points by sums."""
        rows = np.vstack(self.problem.innovations(points.T, self.stride))
        return rows.reshape(-1, self.p, len(points)).transpose(1, 2, 0)


def _variance(fit: Fit) -> float:
    """Returns the geometric mean of the innovations' variances, which the deviance implies."""
    return float(np.exp(np.fmin(np.divide(fit.cost, fit.point.detail.readings) - 1, 300)))


def _for_kernel(family: Family, blocks: Iterable[Block], points: Array) -> Iterator[Block]:
    """Yields the blocks for one pass of the filter. For a network that varies, the filter sees only
    the simulation's errors at each of the `points`, in place of the readings."""
    for block in blocks:
        if isinstance(family, Varying):
            assert block.given
            given = block.given.rows, block.given.steps, None if block.is_free else block.before
            errors = family.errors(family.table.values(points), *given)
            block = block._replace(y=errors[:, block.turns])
        yield block
