"""A network whose parts vary, on the rows of a record. The steps are in csrc/network/stepper.hpp.

Its states are the temperatures of the nodes, and then the readings of the lags. Several variants of
it run at once, stacked on a first axis.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._base.caching import cached_property
from .._base.checks import Array
from .._base.native import Course, core
from .._data.clock import Clock
from .._data.record import Record, clock_of, timing_of
from .._data.timing import Timing, Traced
from .factors import programs
from .wiring import Wiring


@dataclass(frozen=True, eq=False)
class Steps:
    """The inputs of one experiment as they act, in the user's units."""

    inputs: Traced
    clock: Clock
    times: Array  # of the rows
    _waves: dict[object, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, u: Array, clock: Clock, timing: Timing) -> "Steps":
        """Returns the steps of inputs with this clock and timing."""
        even = clock.dt * np.arange(len(u) + 1.0)
        times = clock.start + even[:-1] if clock.times is None else clock.times
        edges = even if clock.uniform else np.append(times, times[-1] + clock.dt)
        return cls(timing.at_times(u, edges, 0, len(u)), clock, times)

    @classmethod
    def of_record(cls, run: Record) -> "Steps":
        """Returns the steps of one experiment."""
        return cls.of(run.u, clock_of(run), timing_of(run))

    def first(self, rows: int) -> "Steps":
        """Returns the steps of only the first `rows`."""
        u, (steps, first, last, ends), row_steps = self.inputs
        pieces = slice(rows if ends is None else ends[rows - 1])
        ramps = None if last is None else last[pieces]
        course = Course(steps[pieces], first[pieces], ramps, None if ends is None else ends[:rows])
        return Steps(Traced(u[:rows], course, row_steps[:rows]), self.clock, self.times[:rows])

    def waves(self, constants: int, frequencies: Array, origin: int | None) -> Array:
        """Returns columns of ones, the mean of each cosine over each step, and then of each sine.
        Timestamps count from the `origin`, and plain times from zero."""
        if (key := (constants, frequencies.tobytes(), origin)) not in self._waves:
            steps = self.inputs.row_steps[:, None]
            columns = [np.ones((len(steps), constants))]
            if len(frequencies):
                shift = (self.clock.origin - origin) / 1e9 if self.clock.origin and origin else 0
                angles = 2 * np.pi * frequencies * (self.times[:, None] + shift + steps / 2)
                shares = np.sinc(frequencies * steps)
                columns += shares * np.cos(angles), shares * np.sin(angles)
            self._waves[key] = np.hstack(columns)
        return self._waves[key]


class Variants(NamedTuple):
    weights: Array  # of the parts
    amplitudes: Array  # the levels, then the cosines of those that repeat, and then their sines
    states: Array


class Rows(NamedTuple):
    """The rows of one experiment, as the kernel takes them."""

    u: Array
    course: Course
    waves: Array


class _BranchMatrices(NamedTuple):
    drops: Array
    leaves: Array
    direct: Array
    sensed: Array


class _VariantArrays(NamedTuple):
    capacitances: Array
    weights: Array
    amplitudes: Array
    states: Array


class Nudges(NamedTuple):
    """Holds the fields of its namesake in csrc/network/varying.hpp."""

    values: Array
    gains: Array
    is_feedback: bool


@dataclass(frozen=True, eq=False)
class Stepper:
    wiring: Wiring
    swings: Array  # by state: the size that the errors of a step are measured against
    origin: int | None  # see `Steps.waves`
    count: int  # of the harmonics of each flow that repeats
    shows_nodes: bool = False  # as further outputs

    @cached_property
    def harmonics(self) -> tuple[list[int], Array]:
        """Returns the index of the level that each harmonic belongs to, and its frequency."""
        flows = self.wiring.drawing.unlogged.values()
        periods = enumerate((period for _, period in flows), self._levels - len(flows))
        pairs = [
            (j, (k + 1) / period) for j, period in periods if period for k in range(self.count)
        ]
        return [j for j, _ in pairs], np.array([frequency for _, frequency in pairs])

    @property
    def _levels(self) -> int:
        return 1 + len(self.wiring.drawing.signed)

    @cached_property
    def kernel(self) -> core.VaryingNetwork:
        """Builds the compiled network. A lag is a node that takes in what its sensor sees, and
        loses its own reading."""
        w, lags = self.wiring, len(self.wiring.lagging)
        z, shown = np.eye(w.drops.shape[1] + lags), w.n * self.shows_nodes
        readings, others = z[w.n : w.n + lags], np.vstack([z[: w.n], z[w.n + lags :]])
        direct, is_prompt = w.direct @ others, 1 - w.lagging.sum(axis=0)[:, None]
        drops = np.vstack([w.drops @ others, w.lagging @ direct - readings])
        direct = np.vstack([is_prompt * direct + w.lagging.T @ readings, z[:shown]])
        leaves, sensed = np.zeros((len(drops), w.n + lags)), np.zeros((len(direct), len(drops)))
        branches = len(w.drops)
        leaves[:branches] = np.hstack([w.leaves, -(w.lagging @ w.sensed).T])
        leaves[branches:, w.n :] = -np.eye(lags)
        sensed[: len(w.sensed), :branches] = is_prompt * w.sensed
        return core.VaryingNetwork(
            _BranchMatrices(drops, leaves, direct, sensed),
            len(w.inputs),
            [*range(self._levels), *self.harmonics[0] * 2],
            w.factor_of + [-1] * lags,
            programs(w, lags),
            self.swings,
        )

    @cached_property
    def maps(self) -> tuple[Array, Array]:
        """Returns the matrices that lead from the parts' weights and a one, to the capacitances and
        to the branches' weights."""
        w = self.wiring
        of_states = np.vstack([w.node_parts, w.lag_parts])
        of_branches = np.vstack([w.branch_parts, 0 * w.lag_parts])
        return (
            np.column_stack([of_states, np.zeros(len(of_states))]),
            np.column_stack([of_branches, 1 - of_branches.sum(axis=1)]),
        )

    def _arrays(self, variants: Variants) -> _VariantArrays:
        capacitances, weights = (variants.weights @ x[:, :-1].T + x[:, -1] for x in self.maps)
        return _VariantArrays(capacitances, weights, variants.amplitudes, variants.states)

    def rows(self, steps: Steps) -> Rows:
        """Returns the steps as the kernel takes them, with the waves of the levels."""
        waves = steps.waves(self._levels, self.harmonics[1], self.origin)
        return Rows(steps.inputs.u, steps.inputs.course, waves)

    def settled(self, variants: Variants, inputs: Array, dt: float) -> Array:
        """Returns the states in equilibrium with these inputs, and with the means of the levels."""
        waves = np.arange(variants.amplitudes.shape[1]) < self._levels
        return self.kernel.settled(self._arrays(variants), inputs, waves.astype(float), dt)

    def outputs(self, variants: Variants, steps: Steps, nudges: Nudges | None = None) -> Array:
        """Returns the outputs of the `stepped` variants."""
        return self.stepped(variants, steps, nudges).outputs

    def stepped(
        self, variants: Variants, steps: Steps, nudges: Nudges | None = None
    ) -> "core.Stepped":
        """Simulates the variants. Their `outputs` are rows by outputs by variants. A factor that is
        negative or not finite counts as zero."""
        return self.kernel.stepped(self._arrays(variants), self.rows(steps), steps.clock.dt, nudges)
