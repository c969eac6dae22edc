"""The quantities of a fitted model that may vary, and the model with them moved.

A move θ has an entry for each quantity, which is 0 as fitted and about 1 for a change by the
quantity's own size. Inputs count from their means, and so do the states.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._methods import policy
from ..._methods.searches.starts import has_an_off
from ..._methods.variation import Answers, Level, Quantity
from ..._models.eigenform import form_of
from ..._models.network import SURROUNDINGS
from ..._models.network_modes import NetworkModes
from ..._models.wiring import LAG, Wiring
from ..case import Case

MODES = 4  # the slowest so many may vary alone
UNNAMED = 64  # of more quantities, only the named ones take part
STEP = 1e-6  # of a move, for derivatives by differences


class StateSpace(NamedTuple):
    """A model in modal form: dx/dt = -rates x + G [u; 1] and y = H x + D [u; 1]. The fitted model's
    states are `basis` x."""

    rates: Array
    G: Array
    H: Array
    D: Array
    basis: Array

    @property
    def matrix(self) -> Array:
        """Returns [F G; H D] in the fitted model's states."""
        (n, columns), inverse = self.G.shape, np.linalg.inv(self.basis)
        found = np.empty((n + len(self.H), n + columns))
        found[:n, :n], found[:n, n:] = self.basis * -self.rates @ inverse, self.basis @ self.G
        found[n:, :n], found[n:, n:] = self.H @ inverse, self.D
        return found

    @property
    def gains(self) -> Array:
        """Returns the steady outputs for each input, and then those at the inputs' means."""
        return np.asarray(self.H / self.rates @ self.G + self.D)


class Movable(ABC):
    """A fitted model with its quantities. Those that are `named` come first in a move, and are
    tested. Any others only complete the model."""

    named: list[Quantity]
    is_free: NDArray[np.bool_]  # by quantity: the fit has estimated it
    fitted: StateSpace

    def __init__(self, case: Case) -> None:
        self.case, self.means = case, case.scaling.u_centre
        rates, _, G, H, *_ = form_of(model := case.model)
        self.settled = G @ self.means / rates  # the states from which x counts
        D = np.column_stack([model.D, model.offset + model.dc_gain @ self.means])
        self.fitted = StateSpace(rates, np.column_stack([G, 0 * rates]), H, D, np.eye(len(rates)))

    @abstractmethod
    def at(self, move: Array) -> StateSpace:
        """Returns the model after a move."""

    @abstractmethod
    def values(self, move: Array) -> Array:
        """Returns the values of a network's parts after a move, as they are reported."""

    @cached_property
    def slopes(self) -> Array:
        """Returns the derivative of the model's `matrix` by each entry of a move."""
        steps = STEP * np.eye(len(self.is_free) + 1, len(self.is_free), -1)
        own, *moved = (self.at(step).matrix for step in steps)
        return np.asarray((moved - own) / STEP)

    @property
    def tested(self) -> int:
        """Returns how many of the quantities take part in the test."""
        return len(self.is_free if len(self.is_free) <= UNNAMED else self.named)

    @cached_property
    def gradients(self) -> Array:
        """Returns the derivatives of the flat `answers` by each entry of a move."""
        steps = STEP * np.eye(self.tested + 1, len(self.is_free), -1)
        own, *moved = (np.nan_to_num(self.answers(step).flat(), posinf=0) for step in steps)
        return np.pad((moved - own) / STEP, ((0, len(self.is_free) - self.tested), (0, 0)))

    def quantity(self, k: int) -> Quantity:
        """Returns quantity k. One without a name is an "entry" of the model's matrix."""
        return self.named[k] if k < len(self.named) else Quantity("entry", "")

    def is_near(self, move: Array) -> bool:
        """Says whether a move leaves every rate near its fitted value, and no gain far from it."""
        own, other = self.answers(0 * move), self.answers(move)
        ratios = np.abs(np.log(other.time_constants / own.time_constants))
        sizes = np.maximum(np.abs(own.gains), self.case.scaling.gain_unit)
        is_gain_near = np.all(np.abs(other.gains - own.gains) < sizes)
        return bool(is_gain_near and np.all(ratios < np.log(policy.LINEAR_RATIO)))

    def surprise(self, k: int, level: Level) -> int:
        """Returns the prior odds against quantity k varying with a level. A loss that varies with
        the heater's power looks just like a heater that varies with the temperature, and is
        rarer."""
        kind, name = self.named[k]
        is_of_an_input = kind in ("gain", "feedthrough", "source") and name == level.name
        return (
            1
            if is_of_an_input or level.name not in self.case.model.input_names
            else policy.SURPRISE
        )

    def answers(self, move: Array) -> Answers:
        """Returns what would be reported after a move."""
        model = self.at(move)
        gains, direct = model.gains, model.D.copy()
        direct[:, -1] = gains[:, -1] - gains[:, :-1] @ self.means
        return Answers(gains[:, :-1], direct, 1 / np.sort(model.rates), self.values(move))


class MovableModes(Movable):
    """Free modes, of which the gains, the time constants and the offsets may vary. Each moves the
    model's `matrix` in proportion."""

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        named = dict(self._named())
        self.named, self._matrix = list(named), self.fitted.matrix
        self.slopes = np.array([*named.values(), *self._others()])
        self.is_free = np.ones(len(self.slopes), bool)
        if self.tested > len(named):  # the others and the offsets then span all moves
            self.is_free[: len(named)] = [x.kind == "offset" for x in named]

    def _named(self) -> list[tuple[Quantity, Array]]:
        """Returns each named quantity with its slope. A gain turns about the input's "off" if it
        has one, and else about its mean, so that no zero point matters."""
        model, matrix, n = self.case.model, self.fitted.matrix, self.case.model.order
        inputs = np.vstack([excerpt.u for excerpt in self.case.first_rows])
        above_off = self.means * [has_an_off(u) for u in inputs.T]
        found = []

        def add(kind: str, name: str, rows: slice, columns: slice, constant: Array | float) -> None:
            """Adds the quantity that scales a block of the matrix, and adds to its last column."""
            slope = np.zeros_like(matrix)
            slope[rows, columns] = matrix[rows, columns]
            slope[rows, -1] += constant
            found.append((Quantity(kind, name), slope))

        for c, name in enumerate(model.input_names):
            own, constant = slice(n + c, n + c + 1), matrix[:, n + c] * above_off[c]
            add("gain", name, slice(None), own, constant)
            if n:
                add(
                    "bias",
                    name,
                    slice(None),
                    slice(0),
                    matrix[:, n + c] * self.case.scaling.u_unit[c],
                )
            if n and model.D[:, c].any():
                add("feedthrough", name, slice(n, None), own, constant[n:])
        for o, name in enumerate(model.output_names):
            add("offset", name, slice(n + o, n + o + 1), slice(0), self.case.scaling.y_unit[o])
            add("scale", name, slice(n + o, n + o + 1), slice(-1), 0)
        if n:
            add("speed", "", slice(n), slice(-1), 0)
        for i in range(min(n, MODES)):
            own, constant = slice(i, i + 1), matrix[i, n:-1] @ above_off
            add("loss", str(i), own, own, -constant)
            if n > 1:
                add("mode", str(i), own, slice(n, -1), constant)
        return [pair for pair in found if pair[1].any()]

    def _others(self) -> Array:
        """Returns slopes that move each rate, and each entry of G, H and any D, by a usual size."""
        (rates, G, H, D, _), scaling = self.fitted, self.case.scaling
        n, shown = len(rates), np.linalg.norm(H.T / scaling.y_unit, axis=1) + 1e-300
        speeds = np.maximum(rates, policy.SLOW_RATE / self.case.support.duration)
        sizes = np.zeros_like(self._matrix)
        sizes[:n, :n] = -np.diag(rates)
        sizes[:n, n:-1] = np.outer(speeds / shown, 1 / scaling.u_unit) * G[:, :-1].any(axis=0)
        sizes[:n, -1] = speeds / shown
        sizes[n:, :n] = np.outer(scaling.y_unit, shown) * (len(H) > 1)
        sizes[n:, n:-1] = scaling.gain_unit * (D[:, :-1] != 0)
        places = np.flatnonzero(sizes)
        return sizes * (places[:, None] == np.arange(sizes.size)).reshape(-1, *sizes.shape)

    def at(self, move: Array) -> StateSpace:
        """Returns the model after a move, which stays stable."""
        matrix, rates = self._matrix + np.tensordot(move, self.slopes, 1), self.fitted.rates
        n, basis = len(rates), self.fitted.basis
        rates = np.maximum(-matrix.diagonal()[:n], policy.LEAST_SHARE * rates)
        return StateSpace(rates, matrix[:n, n:], matrix[n:, :n], matrix[n:, n:], basis)

    def values(self, move: Array) -> Array:
        """Returns no values, since free modes have no parts."""
        return move[:0]


class MovableNetwork(Movable):
    """A network, of which each part, source, level and sensor's offset may vary. Any factors are
    held as at the mean. A part moves by its weight, in which the network's equations are linear."""

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        parts = case.support.parts
        assert parts
        self.parts, drawing, model = parts, parts.reported.drawing, case.model
        own, count = parts.reported.columns[-1], len(drawing.parts)
        signed, units = parts.values[own[count:]], np.broadcast_to(parts.unit, len(parts.values))
        units = units[own[count:]] * [name in drawing.unlogged for name in drawing.signed]
        if varying := form_of(case.estimate.model).network:
            self.wiring, self.weights, self.point = varying.wiring, varying.weights, varying.point
        else:
            drawing = drawing if parts.flow is None else drawing.with_steady_flow()
            self.wiring = Wiring.of(drawing, model.input_names, model.output_names)
            self.weights = self.wiring.values(parts.values[own[:count]])
            self.point = np.zeros(self.wiring.input_columns.stop)
        if parts.flow is not None:
            signed, units = np.append(signed, parts.flow), np.append(units, parts.flow)
        self.levels = np.append(parts.level or 0, signed)
        self.level_units = np.append(case.scaling.y_unit.min(), units)
        self.named = [Quantity("part", name) for name in drawing.parts]
        self.named += [Quantity("level", x) for x in (SURROUNDINGS, *self.wiring.drawing.signed)]
        self.named += [Quantity("source", name) for name in model.input_names]
        self.named += [Quantity("offset", name) for name in model.output_names]
        are_free = (parts.covariance.diagonal()[own[:count]] > 0).tolist()
        are_free += [case.support.offset == "estimated"] + [True] * len(signed)
        self.is_free = np.pad(are_free, (0, len(self.named) - len(are_free)))
        modes = NetworkModes.of(self.wiring, self.weights, self.levels, self.point)
        states = modes.temperatures[self.wiring.holds_state] @ modes.basis.T @ form_of(model).basis
        self._to_states = np.linalg.inv(states)
        self._centre = self._temperatures(modes, self.levels, self.means)

    def _temperatures(self, modes: NetworkModes, levels: Array, inputs: Array) -> Array:
        """Returns the steady temperatures of the nodes and lags that hold a state."""
        return np.asarray((modes.settled @ np.append(inputs, levels))[self.wiring.holds_state])

    def _moved(self, move: Array) -> tuple[Array, Array, Array, Array]:
        """Returns the weights, the levels, the factors on the inputs and the sensors' offsets."""
        ends = np.cumsum([len(self.weights), len(self.levels), len(self.means)])
        weights, levels, inputs, offsets = np.split(move, ends)
        return (
            self.weights * np.maximum(1 + weights, policy.LEAST_SHARE),
            self.levels + levels * self.level_units,
            np.maximum(1 + inputs * self.wiring.are_sources, policy.LEAST_SHARE),
            offsets * self.case.scaling.y_unit,
        )

    def at(self, move: Array) -> StateSpace:
        """Returns the network after a move."""
        weights, levels, factors, offsets = self._moved(move)
        modes, means = (
            NetworkModes.of(self.wiring, weights, levels, self.point),
            factors * self.means,
        )
        basis = self._to_states @ modes.temperatures[self.wiring.holds_state]
        steady = self._to_states @ (self._temperatures(modes, levels, means) - self._centre)
        steady = np.linalg.solve(basis, steady)
        level = modes.gains @ np.append(means, levels) + offsets - modes.H @ steady
        G = np.column_stack([modes.G * factors, modes.rates * steady])
        D = np.column_stack([modes.direct[:, :-1] * factors, level])
        return StateSpace(modes.rates, G, modes.H, D, basis)

    def values(self, move: Array) -> Array:
        """Returns the parts and the unlogged flows after a move. Those of all experiments move
        alike. A lone source that has moved is as all parts moved the other way."""
        weights, levels, factors, _ = self._moved(move)
        if np.count_nonzero(self.wiring.are_flows) == 1:
            weights = weights / np.where(self.wiring.kinds == LAG, 1, factors.prod())
        found, count = self.parts.values.copy(), len(weights)
        shares = np.divide(weights, self.weights, out=np.ones(count), where=self.weights > 0)
        for columns in self.parts.reported.columns:
            own, flows = columns[:count], columns[count:]
            found[own] = self.parts.values[own] * self.wiring.values(shares)
            found[flows] = self.parts.values[flows] + (levels - self.levels)[1:][: len(flows)]
        return found


def movable(case: Case) -> Movable:
    """Returns the fitted model with the quantities that may vary."""
    return MovableNetwork(case) if case.support.parts else MovableModes(case)
