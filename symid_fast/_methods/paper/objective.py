"""The sum of squared errors over all experiments, and its Euclidean gradient."""

import math
from collections.abc import Iterator

import numpy as np

from ..._base.checks import Array
from ..._base.native import Signal, System, core
from ..._data.record import Record
from ..compressed import Compressed
from ..settings import Settings
from .point import Point, Tangent

# With stable=True, log poles stay below this. Nearer zero, an offset would cancel too many digits.
SLOWEST = -1e-10


class Objective:
    def __init__(self, records: list[Record], data: Compressed, settings: Settings) -> None:
        """Stores the records, their scaling and the settings, and marks which columns of [D offset]
        are free."""
        self.records, self.scaling, self.settings = records, data.scaling, settings
        self.free_direct = np.array([bool(settings.feedthrough)] * data.m + [settings.offset])

    def admits(self, point: Point) -> bool:
        """Returns whether all log poles are below `SLOWEST`, or True if A need not be stable."""
        return not self.settings.stable or bool(point.log_poles.max() < SLOWEST)

    def cost(self, point: Point, signs: Array | float = 1.0) -> float:
        """Returns the sum of squared errors, which is infinite where the point is not admitted.
        `signs` can make poles negative."""
        if not self.admits(point):
            return math.inf
        threads = self.settings.threads
        cost = sum(
            core.squared_errors(*each, threads).squares.sum()
            for each in self._arguments(point, signs)
        )
        return float(cost) if math.isfinite(cost) else math.inf

    def gradient(self, point: Point) -> Tangent:
        """Returns the Euclidean gradient (G_A, G_B, G_C), with the derivatives by D, the offsets
        and the initial states."""
        whitened, threads = self.settings.has_affine_metric, self.settings.threads
        each = [core.modal_gradient(*one, whitened, threads) for one in self._arguments(point)]
        *terms, G_x0 = zip(*((G.A, G.B, G.C, G.direct, G.x0) for G in each), strict=True)
        G_A, G_B, G_C, G_direct = (sum(parts[1:], parts[0]) for parts in terms)
        states = np.transpose(G_x0) * bool(self.settings.initial_state)
        return Tangent(G_A, G_B, G_C, G_direct * self.free_direct, states)

    def _arguments(
        self, point: Point, signs: Array | float = 1.0
    ) -> Iterator[tuple[System, Signal, Signal, bool]]:
        """Yields the kernel's arguments for each experiment: the diagonal system with its initial
        state, u and y with their scaling, and whether to skip the first row."""
        poles = signs * np.exp(point.log_poles)
        for record, x0 in zip(self.records, point.x0.T, strict=True):
            u = Signal(record.u, self.scaling.u_centre, 1 / self.scaling.u_unit)
            y = Signal(record.y, self.scaling.y_centre, 1 / self.scaling.y_unit)
            system = System(poles, point.B, point.C, point.direct, x0)
            yield system, u, y, self.settings.skips_first_row
