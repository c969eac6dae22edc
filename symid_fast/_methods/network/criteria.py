"""The two criteria by which a network is fitted, behind one face."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ..._base.checks import Array
from .. import autocorrelation
from ..descent import Descent
from ..noise.likelihood import Likelihood, Point
from . import simulated
from .chart import Chart
from .noisy import Noisy
from .simulated import SimulationError

NULL = (
    1e-10  # an eigenvalue of the normal equations, scaled to a unit diagonal, that counts as zero
)


@dataclass(frozen=True)
class Doubt:
    """Of the chart's unknowns."""

    covariance: Array  # within what the data fix
    null: Array  # unit columns, along which nothing changes

    @classmethod
    def of(cls, H: Array, noise: Array, size: int) -> "Doubt":
        """The estimate solves H s = g, and g has the covariance `noise`."""
        scale = (H.diagonal().clip(0) + 1e-200) ** -0.5
        values, vectors = np.linalg.eigh(scale[:, None] * H * scale)
        vectors, is_null = scale[:, None] * vectors, values < NULL
        inverse = vectors[:, ~is_null] / values[~is_null] @ vectors[:, ~is_null].T
        null = np.linalg.qr(vectors[:, is_null] / np.abs(vectors[:, is_null]).max(0, initial=0))[0]
        return cls((inverse @ noise @ inverse)[:size, :size], null[:size])

    @property
    def whole(self) -> Array:
        """With a deviation of 20 along the null directions."""
        return self.covariance + 400 * self.null @ self.null.T


class Fitted(Protocol):
    @property
    def chart(self) -> Chart: ...
    @property
    def unknowns(self) -> Array:
        """Those of the chart come first."""

    @property
    def samples(self) -> float:
        """How many of the readings are independent."""

    @property
    def doubt(self) -> Doubt: ...
    @property
    def extra_parameters(self) -> int: ...

    def excess(self, other: "Fitted") -> float:
        """Twice the log odds by which this fits better than the other."""

    def refitted(self, chart: Chart, unknowns: Array) -> "Fitted": ...


@dataclass(frozen=True)
class BySimulation:
    landscape: SimulationError
    descent: Descent[simulated.Point]

    @property
    def chart(self) -> Chart:
        return self.landscape.chart

    @property
    def unknowns(self) -> Array:
        return self.descent.point.unknowns

    @cached_property
    def independent_samples(self) -> Array:
        return self.landscape.independent_samples(self.descent.point)

    @property
    def is_white(self) -> bool:
        return autocorrelation.is_white(self.independent_samples, self.landscape.data.counts)

    @property
    def samples(self) -> float:
        return float(self.independent_samples.sum())

    @property
    def extra_parameters(self) -> int:
        is_free = self.landscape.structure.initial_state
        return is_free * self.descent.point.modes.x0.size

    @cached_property
    def doubt(self) -> Doubt:
        """The errors count by their long-run variance."""
        point, kept = self.descent.point, self.samples
        absorbed = kept / max(kept - self.chart.estimated - self.extra_parameters, kept / 3)
        variances = absorbed * point.squares / self.independent_samples
        H = self.landscape.model(point)[0]
        is_single = len(variances) == 1
        noise = variances * H if is_single else self.landscape.model(point, np.sqrt(variances))[0]
        return Doubt.of(H, noise, self.chart.size)

    def excess(self, other: Fitted) -> float:
        assert isinstance(other, BySimulation)
        samples = math.sqrt(self.samples * other.samples)
        rounding = 100 * self.landscape.data.rounding
        return samples * math.log((other.descent.cost + rounding) / (self.descent.cost + rounding))

    def refitted(self, chart: Chart, unknowns: Array) -> "BySimulation":
        return self.on(replace(self.landscape, chart=chart), unknowns)

    @classmethod
    def on(cls, landscape: SimulationError, unknowns: Array) -> "BySimulation":
        iterations = landscape.solver.settings.max_iterations
        return cls(landscape, Descent(landscape, landscape.at(unknowns), iterations))


@dataclass(frozen=True)
class ByPrediction:
    family: Noisy
    likelihood: Likelihood
    descent: Descent[Point]
    iterations: int

    @property
    def chart(self) -> Chart:
        return self.family.chart

    @property
    def unknowns(self) -> Array:
        return self.descent.point.unknowns

    @cached_property
    def inflation(self) -> float:
        return self.likelihood.inflation(self.descent.point)

    @property
    def samples(self) -> float:
        return self.descent.point.readings / self.inflation

    @property
    def extra_parameters(self) -> int:
        return len(self.unknowns) - self.chart.size

    @cached_property
    def doubt(self) -> Doubt:
        H, size = (
            self.likelihood.scoring(self.descent.point).of_data[:-1, :-1].copy(),
            self.chart.size,
        )
        H[range(size, len(H)), range(size, len(H))] += 0.1  # for a noise that is not there
        return Doubt.of(H, self.inflation * H, size)

    def excess(self, other: Fitted) -> float:
        assert isinstance(other, ByPrediction)
        inflation = math.sqrt(self.inflation * other.inflation)
        return (other.descent.cost - self.descent.cost) / inflation

    def refitted(self, chart: Chart, unknowns: Array) -> "ByPrediction":
        family = replace(self.family, chart=chart)
        landscape = replace(self.likelihood, family=family)
        descent = Descent(landscape, landscape.at(unknowns), self.iterations)
        return replace(self, family=family, likelihood=landscape, descent=descent)


def margin(challenger: Fitted, best: Fitted) -> float:
    """Twice the log odds of the challenger, by BIC."""
    own, other = (each.chart.estimated + each.extra_parameters for each in (challenger, best))
    return challenger.excess(best) - (own - other) * price(challenger, best)


def price(*fits: Fitted) -> float:
    """Of one parameter."""
    return math.log(8 + max(each.samples for each in fits))
