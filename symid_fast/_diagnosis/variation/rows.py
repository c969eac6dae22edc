"""Blocks from the rows themselves. Their series are the means of each output's errors.

A move z(t) θ drives the fitted modes by z times the slope of the model's matrix times [x; u; 1].
So the features [x; u; 1], and their products with each level, are filtered once for all quantities.
"""

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._data.knots import hats
from ..._data.record import Record, in_memory
from ..._methods.variation import Level
from .blocks import EXPERIMENTS, Blocks, Places, evenly, log_rates_between
from .experiment import Experiment
from .grid import Filtered, Grid
from .movable import Movable

BLOCKS = 128  # at least, if there are so many rows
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

    def _signals(
        self, quantities: Places, filtered: Filtered, means: Array, courses: Array
    ) -> Array:
        """Returns the signals of moves that follow the `courses`, from the `filtered` features and
        their `means`. Those may be stacked, with an axis of 1 for the quantities."""
        (rates, _, H, *_), slopes = self.model.fitted, self.model.slopes[quantities]
        of_states, of_outputs = slopes[:, : len(rates)], slopes[:, len(rates) + self.outputs]
        ends, within = (
            np.einsum("qif,...fki->...qki", of_states, x) * courses[..., None] for x in filtered[:2]
        )
        states = filtered._replace(ends=ends, means=within).carried()
        found = H[self.outputs] @ states.swapaxes(-1, -2)
        found += of_outputs @ means[..., None, :, :] * courses[..., None, :]
        return self.grid.series(found / self.units)

    @cached_property
    def _means(self) -> Array:
        """Returns the means of the features, as features by blocks."""
        return self.grid.means(self.features)

    def in_time(self, quantities: Places, courses: Array) -> Array:
        """Returns the signals of moves that follow each of the `courses` over the blocks."""
        return self._signals(
            quantities, self.filtered, self._means, self.grid.on_all(courses)[:, None]
        )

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
        levels, rates = self._levels[1][:, None], self.model.fitted.rates
        filtered = self.grid.filtered(rates, levels * self.drives)
        return self._signals(
            quantities, filtered, self.grid.means(levels * self.features), np.ones(1)
        )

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
        filters = grid.filtered(rates, self.drives[of_inputs])
        filtered = filters.carried() * rates / units[:, None, None]
        decays = grid.decays(filters)[:, rates * longest < 10 * max(grid.counts)]
        line = np.linspace(-1, 1, len(grid.steps)) ** np.arange(2)[:, None]
        signals = [self._means[of_inputs] / units[:, None], line, *self._own_offsets()]
        signals += [*filtered.swapaxes(1, 2), *decays[:, :: 1 + (len(self.runs) > 1)]]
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
        points = self._means[len(self.model.fitted.rates) + c, self.grid.read]
        courses = hats(np.linspace(points.min(), points.max() + 1e-100, KNOTS), points).T
        kinds = [quantity.kind for quantity in self.model.named]
        return self.in_time(
            np.flatnonzero(np.isin(kinds, ["gain", "feedthrough", "offset"])), courses
        )

    def added_by(self, moves: Array) -> Array:
        """Returns what is added to the outputs if the model has a move of its own in each block."""
        grid, found = self.grid, []
        for run, own in zip(
            self.runs, np.split(grid.on_all(moves.T).T, grid.firsts[1:-1]), strict=True
        ):
            begins = np.flatnonzero(np.append(True, np.any(own[1:] != own[:-1], axis=1)))
            models = [self.model.at(move) for move in own[begins]]
            added = run.outputs_of(models, (grid.size * begins).tolist()) - run.linear_outputs
            found.append(added.T[self.outputs] / self.units)
        return grid.series_of(found)
