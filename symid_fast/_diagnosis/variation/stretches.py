"""Blocks from the stretches that a summary keeps apart, for rows that are too many or gone.

Within a stretch the errors of any model are known only by their products with other models'
outputs. So the series are their coordinates along the constant, and along each quantity's signal
beyond those before it. A stretch counts as long beside the modes, so a change acts at once.
"""

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.native import core
from ..._methods.estimate import models_of
from ..._methods.grams import split
from ..._methods.variation import Level
from ..._models.eigenform import form_of
from ..._summary import lattice
from ..._summary.run import Run
from ..._summary.stretches import ACCURACY, from_the_start
from .blocks import EXPERIMENTS, Blocks, Places, are_new, evenly, log_rates_between
from .movable import Movable, StateSpace

DIFFERENCE = 1e-4  # of a move, for its signal
SERIES = 6  # of an output, at most
INACCURACY_RATIO = 4  # of a model's error on the stretches to one mode's, since modes may cancel
ROUNDING = 1e-12  # of the energy of a signal's terms
RESOLVED = 1e-6  # of a signal's energy: less of it beyond the others is lost in the bank's error


class _Experiment:
    """The Gram matrices of one experiment's stretches, in which a signal is a vector of
    coefficients on the features of csrc/summary/gram.hpp."""

    def __init__(self, model: Movable, k: int, run: Run, outputs: Places) -> None:
        assert run.stretches
        case, pieces = model.case, list(from_the_start(run.stretches))
        nodes, p = pieces[0].nodes, len(case.model.output_names)
        self.rows, self.outputs = [piece.rows for piece in pieces], outputs
        self.bank = lattice.rates(nodes) / run.stretch, lattice.damping(run.whole.duration)
        parts = list(split(pieces, nodes, p))
        self.grams = [[x.gram for x in parts if x.outputs[o]] for o in outputs]
        self.shift, y_shift = run.gauge.shift[:-p] - model.means, run.gauge.shift[-p:]
        self.x0 = form_of(case.model).basis.T @ case.estimate.initial_states[k] - model.settled
        self.units = case.scaling.y_unit[outputs, None]
        self.constant = len(self.grams[0][0]) - p - 1
        own = form_of(own_model := models_of(case.estimate)[k])
        G = np.column_stack([own.G, own.G @ model.means])
        D = np.column_stack([own_model.D, own_model.offset + own_model.D @ model.means - y_shift])
        x0 = own.basis.T @ case.estimate.initial_states[k]
        self.errors = -self._outputs(StateSpace(own.rates, G, own.H, D, own.basis), x0)
        self.errors[range(len(outputs)), self.constant + 1 + outputs] = 1 / self.units[:, 0]
        self.as_fitted = self.outputs_of(model.fitted)

    def _outputs(self, model: StateSpace, x0: Array) -> Array:
        """Returns a model's tested outputs from the modal state x0, as outputs by features."""
        rates, G, H, D, _ = model
        weights, H, D = (
            core.bank_weights(*self.bank, np.log(rates)),
            H[self.outputs],
            D[self.outputs],
        )
        B, at_shift = G[:, :-1] / rates[:, None], G @ np.append(self.shift, 1) / rates
        filters = np.einsum("oi,ic,ri->ocr", H, B, weights.forced).reshape(len(H), -1)
        free, constant = (
            H * (x0 - at_shift) @ weights.free.T,
            H @ at_shift + D @ np.append(self.shift, 1),
        )
        readings = np.zeros((len(H), len(self.grams[0][0]) - self.constant - 1))
        return np.column_stack([filters, free, D[:, :-1], constant, readings]) / self.units

    def outputs_of(self, model: StateSpace) -> Array:
        """Returns a moved model's tested outputs, as outputs by features."""
        return self._outputs(model, np.linalg.solve(model.basis, self.x0))

    def filters(self, rates: Array, units: Array) -> Array:
        """Returns each input as it is and through each filter, the constant, and the filters' free
        responses, as signals by features."""
        weights, size, m = (
            core.bank_weights(*self.bank, np.log(rates)),
            len(self.grams[0][0]),
            len(units),
        )
        r, scales = len(weights.free), np.diag(1 / units)
        found = np.zeros(((m + 1) * (len(rates) + 1), size))
        filtered, direct, free = np.split(found, [m * len(rates), m * len(rates) + m + 1])
        filtered[:, : m * r] = np.kron(scales, weights.forced.T)
        direct[:, self.constant - m : self.constant + 1] = np.diag(np.append(1 / units, 1))
        free[:, m * r : (m + 1) * r] = weights.free.T
        return found

    def projection(self, signals: Array) -> Array:
        """Returns the map from features to coordinates along the constant and along the `signals`
        of each output, made orthonormal in each stretch. It is outputs by series by stretches by
        features."""
        constant = np.eye(1, signals.shape[2], self.constant)
        basis = np.stack([np.vstack([constant, own]) for own in signals.swapaxes(0, 1)])
        products = np.array(
            [[own @ gram for gram in grams] for own, grams in zip(basis, self.grams, strict=True)]
        )
        grams = products @ basis.swapaxes(1, 2)[:, None]
        diagonals = np.abs([[gram.diagonal() for gram in own] for own in self.grams])
        diagonals += diagonals.mean(axis=1, keepdims=True)  # a gap leaves rounding alone
        rounding = ROUNDING * (diagonals @ basis.swapaxes(1, 2) ** 2 + 1)[..., None]
        grams += (RESOLVED * np.abs(grams) + rounding) * np.eye(basis.shape[1])
        return np.linalg.solve(np.linalg.cholesky(grams), products).swapaxes(1, 2)

    def energies(self, signals: Array) -> Array:
        """Returns each signal's sum of squares, over all stretches and outputs."""
        by_output = signals.swapaxes(0, 1)
        return np.asarray(np.sum(by_output @ np.sum(self.grams, axis=1) * by_output, axis=(0, 2)))

    def means(self) -> Array:
        """Returns the mean of each feature, as outputs by stretches by features."""
        sums = np.array([[gram[self.constant] for gram in grams] for grams in self.grams])
        return np.asarray(sums / np.maximum(sums[..., self.constant, None], 1))


class StretchBlocks(Blocks):
    """Blocks that are the stretches of some experiments."""

    accuracy = INACCURACY_RATIO * ACCURACY

    def __init__(self, model: Movable, runs: list[Run], firsts: list[int]) -> None:
        """Takes the sums over each experiment, and the number of its first row among all."""
        super().__init__(model)
        chosen = evenly(len(runs), EXPERIMENTS)
        self.runs = [_Experiment(model, k, runs[k], self.outputs) for k in chosen]
        edges = [
            firsts[k] + np.cumsum([0, *x.rows]) for k, x in zip(chosen, self.runs, strict=True)
        ]
        self.edges = np.concatenate([*(each[:-1] for each in edges), edges[-1][-1:]])
        moved = [model.at(step) for step in DIFFERENCE * np.eye(model.tested, len(model.is_free))]
        signals = [
            np.array([run.outputs_of(x) for x in moved]) / DIFFERENCE - run.as_fitted / DIFFERENCE
            for run in self.runs
        ]
        is_constant = [x.is_offset for x in model.named]
        energies = np.sum([*map(_Experiment.energies, self.runs, signals)], axis=0)[
            : len(model.named)
        ]
        strongest = [k for k in np.argsort(-energies) if not is_constant[k]][: SERIES - 1]
        self.projections = [
            run.projection(own[strongest]) for run, own in zip(self.runs, signals, strict=True)
        ]
        self.errors, self.signals = (
            self._series([run.errors for run in self.runs]),
            self._series(signals),
        )

    @property
    def are_noise(self) -> bool:
        """Says whether white noise and the stretches' own inaccuracy account for the errors."""
        variances = np.mean(self.errors.reshape(len(self.outputs), -1) ** 2, axis=1)
        white = self.model.case.error_shares[self.outputs] / np.diff(self.edges).min()
        return bool(np.all(variances < white + self.accuracy**2))

    def _series(self, signals: list[Array]) -> Array:
        """Returns the series of each experiment's signals, which end with the axes of outputs and
        of features. They count in the errors' own size, whatever the number of rows."""
        pairs = zip(signals, self.projections, strict=True)
        found = np.concatenate(
            [np.einsum("...of,oskf->...osk", x, P, optimize=x.ndim > 2) for x, P in pairs], axis=-1
        )
        *stack, outputs, series, count = found.shape
        return found.reshape(*stack, outputs * series, count) / np.sqrt(np.diff(self.edges).min())

    def in_time(self, quantities: Places, courses: Array) -> Array:
        """Returns the signals of moves that follow each of the `courses` over the stretches."""
        return np.asarray(courses[:, None, None] * self.signals[quantities])

    @cached_property
    def _levels(self) -> tuple[list[Level], Array]:
        """Returns the levels, and their means in each stretch from -1/2 to 1/2. They are the
        simulated outputs and the inputs, if their means take up much of their range."""
        case, values = self.model.case, []
        for run in self.runs:
            means, own = run.means(), run.as_fitted * run.units
            inputs = (
                means[0, :, run.constant - len(run.shift) : run.constant]
                + run.shift
                + self.model.means
            )
            values.append(np.vstack([np.einsum("okf,of->ok", means, own), inputs.T[self.inputs]]))
        found, names = np.hstack(values), case.model.input_names + case.model.output_names
        channels = np.append(len(self.model.means) + self.outputs, self.inputs)
        is_slow = 2 * found.var(axis=1) > case.support.spreads[channels] ** 2
        found, low, high = found[is_slow], found.min(axis=1)[is_slow], found.max(axis=1)[is_slow]
        levels = map(Level, (names[k] for k in channels[is_slow]), low.tolist(), high.tolist())
        return list(levels), (found - low[:, None]) / (high - low)[:, None] - 0.5

    @property
    def levels(self) -> list[Level]:
        """Returns the levels that a quantity may vary with."""
        return self._levels[0]

    def with_levels(self, quantities: Places) -> Array:
        """Returns the signals of moves that follow each of the `levels`."""
        return self.in_time(quantities, self._levels[1])

    @property
    def linear(self) -> Array:
        """Returns the inputs, as they are and through filters of all speeds, the filters' free
        responses, and a constant."""
        case, each = self.model.case, np.eye(len(self.outputs))[:, None, :, None]
        rates = np.exp(log_rates_between(case.support.duration, case.model.dt))
        filters = (run.filters(rates, case.scaling.u_unit) for run in self.runs)
        return self._series([np.concatenate(each * own[:, None]) for own in filters])

    @property
    def starts(self) -> Array:
        """Returns the fitted modes' free responses in each experiment, and any own offsets."""
        (rates, _, H, *_), m = self.model.fitted, len(self.model.means)
        shown = (H[self.outputs] / self.runs[0].units).T
        shown /= np.linalg.norm(shown, axis=1, keepdims=True) + 1e-300
        if self.model.case.support.fit_within is not None:
            shown = np.vstack([np.eye(len(self.outputs)), shown])
        constant, own = m * (len(rates) + 1), len(shown) - len(rates)
        places = [constant] * own + list(range(constant + 1, constant + 1 + len(rates)))
        signals = self._series(
            [shown[..., None] * run.filters(rates, np.ones(m))[places, None] for run in self.runs]
        )
        is_own = np.repeat(np.eye(len(self.runs)), [len(run.rows) for run in self.runs], axis=1)
        return np.asarray(is_own[:, None, None] * signals).reshape(-1, *signals.shape[1:])

    def added_by(self, moves: Array, start: Array) -> Array:
        """Returns what is added to the outputs if the model has a move of its own in each
        stretch. That is too long for the `start` to matter beyond the linearised `starts`."""
        is_new = are_new(moves)
        models = [self.model.at(move) for move in moves[is_new]]
        added = [np.array([*map(run.outputs_of, models)]) - run.as_fitted for run in self.runs]
        return self._series(added)[is_new.cumsum() - 1, :, np.arange(len(moves))].T
