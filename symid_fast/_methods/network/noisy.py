"""A network with noise on its nodes, as the likelihood takes it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..._base.checks import Array
from ..._models.disturbance import Disturbance
from ..noise.blocks import Block
from ..noise.likelihood import Hypothesis
from ..noise.shocks import QUIETEST, roughness
from .chart import Chart, Located


@dataclass(frozen=True)
class Noisy:
    """After the chart's unknowns come the log sizes of each node's shocks in one step, in typical
    swings, the log deviations of the readings, and the log rate at which the shocks fade.

    The unlogged flow z into a mode has dz/dt = -fading z + w. The mode's answer to it is the drift
    z / (rate - fading), less the mode's answer to that drift's own white noise.
    """

    chart: Chart
    dt: float
    duration: float

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        count = self.chart.wiring.n + len(self.chart.scaling.y_unit)
        lower, upper = self.chart.bounds
        return (
            np.r_[lower, [math.log(QUIETEST)] * count, math.log(10 / self.duration)],
            np.r_[upper, [5.0] * count, math.log(10 / self.dt)],
        )

    def start(self, of_chart: Array, errors: list[Array]) -> Array:
        changes = np.log(roughness(errors)) - 0.6
        of_nodes = np.full(self.chart.wiring.n, changes.mean() - 1.6)
        return np.clip(
            np.concatenate([of_chart, of_nodes, changes, [-math.log(8 * self.dt)]]), *self.bounds
        )

    def hypothesis(self, unknowns: Array, coefficients: Array) -> Hypothesis:
        size, n = self.chart.size, self.chart.wiring.n
        located, deviations = self._located(unknowns[:size].tobytes()), np.exp(unknowns[size:-1])
        modes, fading = located.modes, math.exp(unknowns[-1])
        per_step = self.chart.temperature * deviations[:n] * np.sqrt(modes.capacitances / self.dt)
        gaps = modes.rates - fading
        gaps = np.copysign(np.maximum(np.abs(gaps), 1e-3 * fading), gaps)
        shocks = (
            modes.basis.T * per_step * math.sqrt(fading * (fading + 2 / self.dt)) / gaps[:, None]
        )
        weights = np.concatenate([-shocks, shocks])
        noise = Disturbance(np.full(n, fading), located.H, weights @ weights.T, deviations[n:] ** 2)
        return Hypothesis(modes.rates, located.forcing, located.H, noise, np.empty(0))

    @cached_property
    def _located(self) -> Callable[[bytes], Located]:
        """Most differences of the noise leave the parts as they were."""
        chart = self.chart
        return lru_cache(chart.size + 2)(lambda unknowns: Located(chart, np.frombuffer(unknowns)))

    def regressors(self, unknowns: Array, block: Block) -> Array:
        return np.empty((*block.y.shape, 0))

    def prior_slopes(self, unknowns: Array) -> Array:
        return np.empty((0, 0))
