"""The simulation error, and its evaluation from a summary for any family with fixed dynamics."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.native import core
from ..._data.record import Record
from .. import policy
from ..compressed import Compressed, for_kernel
from ..families.family import Dynamics, Family
from ..families.free_modes import Limits
from ..inference.criterion import Criterion
from ..inference.drift import long_run_variances
from ..inference.evidence import Evidence
from ..inference.fit import Fit, Point, Stopping
from ..inference.posterior import Sensitivity
from ..modes import Modes, Structure, following
from .slow_signals import SlowSignals, bands

EXACT = 100  # times the rounding of a summary: smaller squared errors are no residuals


def rough(data: Compressed, iterations: int, samples: float = 0) -> Stopping:
    """Returns the stopping rule for fits that are only compared, and whose residuals are worth so
    many independent `samples`. What it leaves of the cost must be well within one long-run
    variance, or the next order would get the credit for it."""
    tolerance = max(
        min(policy.ROUGH_TOLERANCE, 1 / data.readings),
        min(policy.ROUGH_VARIANCE_SHARE / (samples or math.inf), policy.SCAN_TOLERANCE),
    )
    return Stopping(iterations, tolerance, data.rounding / 10)


@dataclass(frozen=True)
class SimulationError(Criterion):
    """The sum of the squared differences between the readings and a simulation from the inputs."""

    data: Compressed
    structure: Structure

    state_occam_share = 1.0  # of an initial state, in parameters
    compares_orders = False  # with other fits of its family

    @abstractmethod
    def modes(self, point: Point) -> Modes:
        """Returns the model at a point in modal form, with the initial states."""

    @abstractmethod
    def statistics(self, point: Point) -> "core.Statistics":
        """Returns the statistics of the residuals: see csrc/residuals/statistics.hpp."""

    def of_experiment(self, k: int, family: Family) -> "SimulationError":
        """Returns the criterion on the data and the equilibrium of experiment k alone."""
        structure = self.structure
        if start := structure.equilibrium:
            structure = replace(
                structure, equilibrium=replace(start, inputs=start.inputs[k : k + 1])
            )
        return replace(self, family=family, data=self.data.of_experiment(k), structure=structure)

    def evidence(self, fit: Fit) -> Evidence:
        """Returns the evidence, in which each output counts by its independent samples, and free
        initial states count as parameters."""
        data, start = self.data, self.structure.equilibrium
        if self.family.scope.each:
            found = core.residual_statistics(fit.residuals)
            each = [x.criterion.statistics(x.point).squares for x in fit.members]
            found.squares = np.sum(each, axis=0)
        else:
            found = self.statistics(fit.point)
        cost = sum(found.squares.tolist())
        is_exact = cost <= EXACT * data.rounding
        states = self.structure.initial_state * self.state_occam_share * fit.order * len(data.runs)
        return Evidence(
            found.squares,
            data.counts,
            data.counts if is_exact else data.counts / found.times,
            self.parameters(fit.point) + states,
            start.log_odds_against if start else 0.0,
            is_exact,
            policy.MODE_VARIANCE * data.energy / cost,
            self.prior_cost(fit, cost),
            fit.order * self.compares_orders,
            found.differences if self.compares_orders else None,
            states,
            len(data.runs),
        )

    def if_white(self, fit: Fit) -> tuple[Array, float]:
        """Returns J'J over the cost of a reading, and that cost."""
        variance = max(fit.cost, EXACT * self.data.rounding) / self.data.readings
        return self.normal_matrix(fit) / variance, variance

    def prior_cost(self, fit: Fit, squares: float) -> float:
        """Returns -2 ln of the priors' density, as far as it counts as evidence."""
        return sum(float(np.sum(prior.residuals(fit.point.x) ** 2)) for prior in self.known)

    def parameters(self, point: Point) -> float:
        """Returns the number of free parameters, without the experiments' initial states."""
        return self.table.freedom

    def weight_for(self, fit: Fit) -> float:
        """Returns the priors' weight: the variance of white noise that would disturb a slow mode as
        much as the residuals do, less most of the residuals' own variance."""
        outputs = zip(*map(np.ndarray.tolist, fit.evidence[:3]), strict=True)
        due = [
            squares * (1 / samples - policy.IGNORED_WHITE_SHARE / count)
            for squares, count, samples in outputs
        ]
        return float(sum(due) / len(due))

    def stopping_for(self, fit: Fit) -> Stopping:
        """Returns the rough stopping rule that suits the fit's number of independent samples."""
        return rough(self.data, self.stopping.iterations, sum(fit.evidence.samples.tolist()))


class _RateLimits(NamedTuple):
    """The slowest and the fastest log rate that a summary holds."""

    slowest: float
    fastest: float


class _FamilyProblem(NamedTuple):
    """Poses a family to the kernel: see csrc/modal/chain.hpp."""

    order: int
    nonlinear: int
    limits: _RateLimits
    state_weight: float
    rounding: float
    duration: float


class ModalSample(NamedTuple):
    """Fitted modes with the first rows of the data: all that their `Sensitivity` needs."""

    modes: Modes
    structure: Structure  # with an unknown for every entry of the modes that the family may move
    limits: _RateLimits
    first_rows: dict[int, Record]
    slow: list[SlowSignals]
    variance: float  # the mean squared residual of all rows

    def chain(self, dynamics: Dynamics, changes: Dynamics) -> Array:
        """Returns the derivatives of the modes' unknowns, with a row for each of the family's."""
        return core.chain(dynamics, changes, self.limits, list(self.structure.direct_basis)).T

    def sensitivity_of(self, family: Family, x: Array, couplings: list[Array]) -> Sensitivity:
        """Returns the residuals' derivatives by the family's unknowns."""
        return self.sensitivity(self.chain(family.at(x), family.changes(x)), couplings)

    def sensitivity(self, chain: Array, couplings: list[Array]) -> Sensitivity:
        """Returns the residuals' derivatives by the unknowns that the `chain` has rows for."""
        modes, structure, sample = self.modes, self.structure, for_kernel(self.first_rows)

        def derivatives(steps: Array) -> Iterator[Modes]:
            """Yields, for each step, a model whose response is the derivative along the step."""
            for step, modal in zip(steps, steps @ chain, strict=True):
                yield modes.derivative(
                    structure.increment(modes, modal, following(couplings, step))
                )

        def tangent(steps: Array) -> Array:
            """Returns J times each step, as outputs by steps by rows."""
            return np.stack([sample.responses(each).T for each in derivatives(steps)], axis=1)

        @cache
        def by_each_unknown() -> Modes:
            """Returns the derivative models of all unknowns, stacked on a first axis."""
            return Modes(*map(np.array, zip(*derivatives(np.eye(len(chain))), strict=True)))

        residuals = np.vstack(
            [excerpt.y for excerpt in self.first_rows.values()]
        ) - sample.responses(modes)
        absorbed, own = self._absorbed(sample, len(residuals))
        found = Sensitivity(residuals, tangent, absorbed, own=own)
        if not self.slow:
            return found
        variances = long_run_variances(residuals, self.variance)
        return found._replace(bands=bands(self.slow, modes, by_each_unknown, variances))

    def _absorbed(self, sample: core.Sample, rows: int) -> tuple[Array, list[Array]]:
        """Returns the signals that the fit can add to any output. The modes and an offset are
        shared, and each experiment has its free responses and any offset of its own."""
        (n, m), shared = self.modes.B.shape, [np.ones((rows, 1))]
        own = [np.ones((rows, int(self.structure.own_offsets)))]
        alone = Modes(*self.modes[:2], np.eye(n), np.zeros((n, m + 1)), self.modes.x0)
        if n:
            shared.insert(0, sample.responses(alone))
        if n and self.structure.initial_state:
            own.append(sample.responses(alone._replace(B=0 * alone.B, x0=1 + 0 * alone.x0)))
        ends = np.cumsum([len(excerpt) for excerpt in self.first_rows.values()])[:-1]
        return np.hstack(shared), np.split(np.hstack(own), ends)


@dataclass(frozen=True)
class SummarisedError(SimulationError):
    """The simulation error of a family with fixed dynamics, which comes from the summary."""

    @cached_property
    def _limits(self) -> _RateLimits:
        """Returns the range of log rates that the summary holds. Free responses have no gain to
        divide by a rate, so theirs reaches down to zero."""
        *_, slowest, fastest = Limits.of(self.data.duration, self.data.smallest_step)
        return _RateLimits(slowest if self.data.has_inputs else -math.inf, fastest)

    @cached_property
    def _open(self) -> Structure:
        """Returns the structure with an unknown for every entry that the family may move."""
        return self.structure.opened(self.family.reaches())

    @cached_property
    def kernel(self) -> core.FamilyError:
        """Returns the data's term. Outputs that are still at first tighten the states' prior."""
        data, family, start = self.data, self.family, self.structure.equilibrium
        departure_variance = start.departure_variance if start else math.inf
        tightness = max(
            policy.INITIAL_NODE_DEVIATION**2 / max(departure_variance / data.variance, 1e-12), 1
        )
        numbers = self.has_priors * self.weight * tightness, data.rounding, data.duration
        posed = _FamilyProblem(family.order, family.table.nonlinear, self._limits, *numbers)
        return core.FamilyError(data.problem(self._open), family.kernel, family.table.size, posed)

    def modes(self, point: Point) -> Modes:
        """Returns the modes and the initial states that the kernel derives from the point."""
        return Modes(**vars(self.kernel.modes(point.x, point.own[0])))

    def residuals(self, point: Point) -> list[Array]:
        """Returns the errors of the point's modes on the first rows of each experiment."""
        return self.data.first_rows_errors(self.modes(point))

    def statistics(self, point: Point) -> "core.Statistics":
        """Returns the residuals' statistics, with the squared errors of all rows."""
        return self.data.residual_statistics(self.structure, self.modes(point))

    def modal_sample(self, fit: Fit) -> ModalSample:
        """Returns what the fit's `Sensitivity` needs, without a reference to all the data."""
        modes, data = self.modes(fit.point), self.data
        slow, (variance, _) = SlowSignals.of(data, self._open, modes), self.noise_level(fit)
        return ModalSample(modes, self._open, self._limits, data.first_rows, slow, variance)

    def sensitivity(self, fit: Fit, couplings: list[Array]) -> Callable[[], Sensitivity]:
        """Returns a function that gives the derivatives by the chain rule through the modes."""
        return partial(self.modal_sample(fit).sensitivity_of, self.family, fit.x, couplings)
