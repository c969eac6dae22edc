"""The simulation error of a family whose parts vary, which no summary holds.

Its passes over the rows run in csrc/network/stepped_error.hpp.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.native import core
from ..._models.response import sums_of_squares
from ..._models.stepper import Rows
from ..families.family import Family
from ..families.varying import Parametrisation, Varying
from ..inference.fit import Fit, Point
from ..inference.posterior import Sensitivity
from ..modes import Modes
from .simulation import SimulationError, SummarisedError


def simulation_error(family: Family) -> type[SimulationError]:
    """Returns the kind of criterion that gives this family's simulation error."""
    return SteppedError if family.is_stepped else SummarisedError


class _Problem(NamedTuple):
    """Poses the family to the kernel: see `SteppedProblem` in csrc/network/stepped_error.hpp."""

    parts: Parametrisation
    nonlinear: int
    before: Array
    guess: Array
    moving: Array
    departures: Array
    rounding: float
    dt: float


class _Experiment(NamedTuple):
    """The inputs and the readings of one experiment, as the kernel takes them."""

    rows: Rows
    y: Array


class _Simulated(NamedTuple):
    """The simulation of one experiment at a point."""

    errors: Array  # of all rows, normalised
    state: Array  # the stepper's, at row 0


@dataclass(frozen=True)
class SteppedError(SimulationError):
    """The simulation error of a network that varies, from stepping through every row."""

    family: Varying

    passes_over_rows = True

    @cached_property
    def kernel(self) -> core.SteppedError:
        """Returns the C++ term, which simulates all rows of every experiment at each evaluation."""
        data, family, start = self.data, self.family, self.structure.equilibrium
        before = np.zeros((len(data.runs), data.m))
        before = family.scaling.inputs(start.inputs) if start else before
        is_free = family.wiring.holds_state & self.structure.initial_state
        posed = _Problem(
            family.parametrisation,
            family.table.nonlinear,
            before.T,
            np.column_stack([family.first_guess(each.inputs.u, y) for each, y in data.steps]),
            np.diag(family.sizes.widest)[:, is_free],
            math.sqrt(self.has_priors * self.weight) * family.departure_weights,
            data.rounding,
            data.dt,
        )
        experiments = [_Experiment(family.stepper.rows(steps), y) for steps, y in data.steps]
        return core.SteppedError(
            family.stepper.kernel, posed, experiments, 1 / family.scaling.y_unit
        )

    @cached_property
    def _latest(self) -> dict[bytes, list[_Simulated]]:
        """Returns the cache that holds the simulations at the latest point."""
        return {}

    def _simulated(self, point: Point) -> list[_Simulated]:
        """Simulates each experiment. The latest point's results are kept, since several methods ask
        for them."""
        if (key := point.x.tobytes() + point.own[0].tobytes()) not in self._latest:
            found, family = [], self.family
            for k, (steps, y) in enumerate(self.data.steps):
                rows = family.stepper.rows(steps)
                run = self.kernel.outputs(point.x, point.own[0][:, k], k, rows, False)
                outputs = np.fmax(np.fmin(run.outputs[..., 0], 1e100), -1e100)  # may overflow
                found.append(_Simulated((y - outputs) / family.scaling.y_unit, run.state))
            self._latest.clear()
            self._latest[key] = found
        return self._latest[key]

    def residuals(self, point: Point) -> list[Array]:
        """Returns the normalised errors of the stepped simulation on the first rows."""
        runs = self._simulated(point)
        return [runs[k].errors[: len(excerpt)] for k, excerpt in self.data.first_rows.items()]

    def statistics(self, point: Point) -> "core.Statistics":
        """Returns the statistics of the first rows' residuals, with the squared errors of all
        rows."""
        found = core.residual_statistics(residuals := self.residuals(point))
        if sum(map(len, residuals)) < self.data.rows:
            runs = self._simulated(point)
            found.squares = np.sum([sums_of_squares(run.errors)[0] for run in runs], axis=0)
        found.squares = np.maximum(found.squares, self.data.rounding / self.data.p)
        return found

    def modes(self, point: Point) -> Modes:
        """Returns the modes of the network at its mean, with the initial states."""
        values, states = self.values(point), np.array([x.state for x in self._simulated(point)])
        rates, G, H, direct = self.family.dynamics(values)
        return Modes(
            np.log(rates), G / rates[:, None], H, direct, self.family.modal_states(values, states)
        )

    def sensitivity(self, fit: Fit, couplings: list[Array]) -> Callable[[], Sensitivity]:
        """Returns a function that gives the derivatives on the first rows, which are computed at
        once."""
        (x, _, (own,), _), family, slopes, free = fit.point, self.family, [], []
        units = family.scaling.y_unit[:, None, None]
        for k, excerpt in self.data.first_rows.items():
            rows = family.stepper.rows(self.data.steps[k][0].first(len(excerpt)))
            found = self.kernel.outputs(x, own[:, k], k, rows, True).outputs
            # Outputs by unknowns by rows. The initial state's come last.
            found = np.divide(found.transpose(1, 2, 0)[:, 1:], units, order="C")
            of_state = couplings[k][:, :-1].T @ found[:, len(x) :] if couplings else 0
            slopes.append(found[:, : len(x)] - of_state)
            free.append(found.sum(axis=0).T)
        J, residuals = np.dstack(slopes), np.vstack(fit.residuals)
        absorbed, states = np.vstack(free)[:, : len(x)], [each[:, len(x) :] for each in free]
        return lambda: Sensitivity(residuals, lambda steps: steps @ J, absorbed, own=states)
