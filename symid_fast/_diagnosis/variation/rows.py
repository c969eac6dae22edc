"""Blocks from the rows themselves. Their series are the means of each output's errors.

A move z(t) θ drives the fitted modes by z times the slope of the model's matrix times [x; u; 1].
So the features [x; u; 1], and their products with each level, are filtered once for all quantities.
"""

from itertools import pairwise

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._data.knots import hats
from ..._data.record import Record, in_memory
from ..._methods import policy
from ..._methods.variation import Level
from .blocks import EXPERIMENTS, Blocks, Places, are_new, evenly, log_rates_between
from .experiment import Experiment
from .grid import Filtered, Grid
from .movable import Movable, StateSpace

BLOCKS = 128  # at least, if there are so many rows
SMALL_ERROR = 0.015  # Of a spread: what a gain leaves that varies by a noticeable 5 %.
KNOTS = 11  # of the tables, as far as the test refits them
BLOCKS_OF_AN_INPUT = 32  # at least, which leaves most of them beside its linear signals


class RowBlocks(Blocks):
    """Blocks of equally many rows, in some of the experiments whose rows are at hand."""

    def __init__(
        self, model: Movable, records: list[Record], firsts: list[int], count: int = BLOCKS
    ) -> None:
        """Takes the rows of each experiment, the number of its first row among all, and the least
        number of blocks."""
        super().__init__(model)
        chosen = evenly(len(records), EXPERIMENTS)
        self.runs = [Experiment.of(model, k, in_memory(records[k])) for k in chosen]
        self.units = model.case.scaling.y_unit[self.outputs, None]
        errors = [(run.record.y - run.outputs).T[self.outputs] / self.units for run in self.runs]
        count = max(count, BLOCKS_OF_AN_INPUT * (len(model.means) + 1), 8 * len(chosen))
        self.grid = grid = Grid([run.steps for run in self.runs], [e == e for e in errors], count)
        self.errors = grid.series_of(errors)
        edges = [firsts[k] + np.arange(0, len(records[k]), grid.size) for k in chosen]
        last = firsts[chosen[-1]] + len(records[chosen[-1]])
        self.edges = np.append(np.concatenate(edges)[grid.read], last)
        self.features = grid.padded([run.features for run in self.runs])
        self.drives = grid.padded([run.drives for run in self.runs])
        self.filtered = grid.filtered(model.fitted.rates, self.drives)
        self.means = grid.means(self.features)

    @property
    def are_noise(self) -> bool:
        """Says whether the errors average out as white noise does, and are small. Under a white
        input, those of a variation average out too."""
        shares = self.model.case.error_shares[self.outputs]
        white = shares * np.sum(self.grid.weights**2, axis=(0, 2)) / len(self.grid.read)
        is_white = np.mean(self.errors**2, axis=1) < policy.FAR_BETTER_RATIO * white
        return bool(np.all(is_white & (shares < SMALL_ERROR**2)))

    def _slopes(self, quantities: Places) -> tuple[Array, Array]:
        """Returns what the quantities make of the features: for each mode as features by
        quantities, and likewise for each tested output."""
        slopes, n = self.model.slopes[quantities].transpose(1, 2, 0), len(self.model.fitted.rates)
        return np.ascontiguousarray(slopes[:n]), slopes[n + self.outputs]

    def _signals(self, filtered: Filtered, direct: Array) -> Array:
        """Returns the signals of drives on the modes, and of what is `direct`ly added to the
        outputs, which is blocks by outputs by patterns by quantities."""
        found = self.model.fitted.H[self.outputs] @ filtered.carried()[0]
        found += direct.reshape(found.shape)
        found /= self.units
        return self.grid.series(found.reshape(direct.shape).transpose(2, 3, 1, 0))

    def in_time(self, quantities: Places, courses: Array) -> Array:
        """Returns the signals of moves that follow each of the `courses` over the blocks."""
        (of_modes, of_outputs), courses = self._slopes(quantities), self.grid.on_all(courses.T)
        direct = (self.means @ of_outputs).swapaxes(0, 1)[:, :, None] * courses[:, None, :, None]
        return self._signals(self.filtered.mixed(of_modes).times(courses), direct)

    @cached_property
    def _levels(self) -> tuple[list[Level], Array]:
        """Returns the levels, and their padded values from -1/2 to 1/2. They are the simulated
        nodes or else outputs, the inputs, and the inputs' distances from their means."""
        model, means = self.model.case.model, self.model.means[self.inputs]
        if model.nodes:
            names = [model.nodes[k] for k in self.nodes]
            own = [run.nodes.T[self.nodes] for run in self.runs]
        else:
            names = [model.output_names[o] for o in self.outputs]
            own = [run.outputs.T[self.outputs] for run in self.runs]
        own = [np.column_stack([x[:, :-1] + np.diff(x) / 2, x[:, -1]]) for x in own]  # over a step
        inputs = [run.inputs.u.T[self.inputs] for run in self.runs]
        runs = [
            np.vstack([x, u, np.abs(u - means[:, None])]) for x, u in zip(own, inputs, strict=True)
        ]
        low = np.min([each.min(axis=1) for each in runs], axis=0)
        high = np.max([each.max(axis=1) for each in runs], axis=0)
        centres = [None] * (len(names) + len(means)) + means.tolist()
        names += [model.input_names[c] for c in self.inputs] * 2
        middle, span = (low + high)[:, None] / 2, (high - low)[:, None] + 1e-300
        values = self.grid.padded([(each - middle) / span for each in runs])
        return list(map(Level, names, low.tolist(), high.tolist(), centres)), values

    @property
    def levels(self) -> list[Level]:
        """Returns the levels that a quantity may vary with."""
        return self._levels[0]

    def with_levels(self, quantities: Places) -> Array:
        """Returns the signals of moves that follow each of the `levels`."""
        levels, (of_modes, of_outputs) = self._levels[1], self._slopes(quantities)
        products = levels[:, :, None] * self.drives[:, None]
        products = products.reshape(len(levels), -1, self.grid.size)
        filtered = self.grid.filtered(self.model.fitted.rates, products).mixed(of_modes)
        means = levels * self.grid.shares[:, None] @ self.features.swapaxes(1, 2)
        return self._signals(filtered, means[:, None] @ of_outputs)

    def _own_offsets(self) -> list[Array]:
        """Returns a constant for each experiment, if they have offsets of their own."""
        has_own = self.model.case.support.fit_within is not None
        return [np.repeat(np.eye(len(self.runs)), self.grid.counts, axis=1)] * has_own

    @property
    def linear(self) -> Array:
        """Returns the inputs, as they are and through filters of all speeds, the filters' free
        responses, a constant and a trend."""
        grid, of_inputs = self.grid, slice(len(self.model.fitted.rates), -1)
        longest, units = max(run.steps.sum() for run in self.runs), self.model.case.scaling.u_unit
        rates = np.exp(log_rates_between(longest, self.model.case.model.dt))
        filters = grid.filtered(rates, self.drives[:, of_inputs])
        filtered = filters.carried()[0] * np.outer(rates, 1 / units)
        decays = grid.decays(filters)[:, rates * longest < 10 * max(grid.counts)]
        line = np.linspace(-1, 1, len(grid.steps)) ** np.arange(2)[:, None]
        signals = [(self.means[:, of_inputs] / units).T, line, *self._own_offsets()]
        signals += [filtered.reshape(len(filtered), -1).T, *decays[:, :: 1 + (len(self.runs) > 1)]]
        return grid.series(self.for_each_output(np.vstack(signals)))

    @property
    def starts(self) -> Array:
        """Returns the fitted modes' free responses in each experiment, and any own offsets."""
        shown = (self.model.fitted.H[self.outputs] / self.units).T
        shown /= np.linalg.norm(shown, axis=1, keepdims=True) + 1e-300
        free = shown[..., None] * self.grid.decays(self.filtered)[:, :, None]
        own = self.grid.series(np.vstack([*free, *map(self.for_each_output, self._own_offsets())]))
        return np.vstack([own, *self._tables()])

    def _tables(self) -> Array:
        """Returns, for a model with tables, the signals of its gains and offsets at some knots."""
        if (c := self.model.case.operating_point) is None:
            return np.empty((0, 0, *self.errors.shape))
        points = self.means[self.grid.read, len(self.model.fitted.rates) + c]
        courses = hats(np.linspace(points.min(), points.max() + 1e-100, KNOTS), points).T
        kinds = [quantity.kind for quantity in self.model.named]
        return self.in_time(
            np.flatnonzero(np.isin(kinds, ["gain", "feedthrough", "offset"])), courses
        )

    def added_by(self, moves: Array, start: Array) -> Array:
        """Returns what is added to the outputs if the model has a move of its own in each block,
        and `start` is added to the first state."""
        moves = self.grid.on_all(moves)
        is_new = are_new(moves)
        is_new[self.grid.firsts[:-1]] = True
        firsts = np.flatnonzero(is_new).tolist()
        moved = self._outputs([self.model.at(moves[k]) for k in firsts], firsts, start)
        return self.grid.series((moved - self._as_fitted).T / self.units)

    @cached_property
    def _as_fitted(self) -> Array:
        """Returns the fitted model's tested outputs in each block."""
        return self._outputs([self.model.fitted] * len(self.runs), self.grid.firsts[:-1].tolist())

    def _outputs(
        self, models: list[StateSpace], firsts: list[int], start: Array | float = 0.0
    ) -> Array:
        """Returns the tested outputs in each block, if each of the `models` takes over the state at
        its first block."""
        starts = dict(
            zip(self.grid.firsts.tolist(), (run.start for run in self.runs), strict=False)
        )
        starts[0] = starts[0] + start
        of_inputs, state, found = slice(len(self.model.fitted.rates), None), starts[0], []
        edges = pairwise([*firsts, len(self.means)])
        for (rates, G, H, D, basis), (first, last) in zip(models, edges, strict=True):
            filtered = self.grid.filtered(rates, self.drives[:, of_inputs], slice(first, last))
            own = np.asarray(np.linalg.solve(basis, starts.get(first, state)), float)
            states, own = filtered.mixed(G[..., None]).carried(own[:, None])
            found.append(states[..., 0] @ H.T + self.means[first:last, of_inputs] @ D.T)
            state = basis @ own[:, 0]
        return np.vstack(found)[:, self.outputs]
