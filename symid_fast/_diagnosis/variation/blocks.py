"""What the fluctuation test needs of a record: errors and signals on consecutive blocks of rows.

Each tested output gives one or more series over the blocks, and the arrays end with the axes of
series and of blocks. A quantity's signal is the change of the outputs when that quantity moves.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array
from ..._methods import policy
from ..._methods.variation import Level
from .movable import Movable

Places = NDArray[np.intp]

EXPERIMENTS = 16  # that are tested, at most
OUTPUTS, INPUTS = 3, 4  # likewise: those that fit worst, and those that act most
SPACING = 1.0  # of the log rates of the filters that stand for any linear model


class Blocks(ABC):
    """The errors of a fitted model on blocks of rows, in the outputs' spreads."""

    errors: Array
    accuracy = policy.FINEST_ERROR  # to which the blocks hold any model's errors
    edges: Array  # the first row of each block, and the end of the last: through all experiments

    def __init__(self, model: Movable) -> None:
        case = model.case
        self.model, self.outputs = model, np.sort(np.argsort(-case.error_shares)[:OUTPUTS])
        rates, G, H, D, _ = model.fitted
        speeds = np.maximum(rates, 1 / case.support.duration)
        effects = np.abs(H / speeds) @ np.abs(G[:, :-1]) + np.abs(D[:, :-1])
        effects = (effects / case.scaling.gain_unit)[self.outputs].max(axis=0)
        varying = np.flatnonzero(case.support.spreads[: len(effects)] > 0)
        varying = varying[varying != case.operating_point]
        self.inputs = np.sort(varying[np.argsort(-effects[varying])[:INPUTS]])

    @property
    def nodes(self) -> list[int]:
        """Returns the nodes of a network that may be levels. Those of the tested outputs come
        first."""
        model, parts = self.model.case.model, self.model.case.support.parts
        assert parts
        sensed = [parts.reported.drawing.sensors[model.output_names[o]] for o in self.outputs]
        return sorted(range(len(model.nodes)), key=lambda k: model.nodes[k] not in sensed)[:OUTPUTS]

    @property
    @abstractmethod
    def levels(self) -> list[Level]:
        """Returns the levels that a quantity may vary with."""

    @property
    @abstractmethod
    def linear(self) -> Array:
        """Returns signals that span what any constant linear model could add, in usual sizes."""

    @abstractmethod
    def in_time(self, quantities: Places, courses: Array) -> Array:
        """Returns the signals, as courses by quantities, of moves that follow each of the `courses`
        over the blocks."""

    @abstractmethod
    def with_levels(self, quantities: Places) -> Array:
        """Returns the signals, as levels by quantities, of moves that follow each of the `levels`
        from -1/2 at its lowest to 1/2 at its highest."""

    @abstractmethod
    def added_by(self, moves: Array, start: Array) -> Array:
        """Returns what is added to the outputs if the model has a move of its own in each block,
        and `start` is added to the first state. This is not linearised."""

    @property
    @abstractmethod
    def starts(self) -> Array:
        """Returns the signals of each experiment's initial state and own offsets."""

    @property
    @abstractmethod
    def are_noise(self) -> bool:
        """Says whether the errors are no more than noise, which no variation could halve."""

    def are_exact(self, errors: Array) -> bool:
        """Says whether some errors are too small for the blocks to tell them from none."""
        return bool(np.mean(errors**2) < self.accuracy**2)

    def row_at(self, edge: float) -> int:
        """Returns the row at an edge between blocks, or within one."""
        return round(float(np.interp(edge, range(len(self.edges)), self.edges)))

    def constant(self, quantities: Places) -> Array:
        """Returns the signals of moves that hold throughout."""
        return np.asarray(self.in_time(quantities, np.ones((1, self.errors.shape[1])))[0])

    def for_each_output(self, signals: Array) -> Array:
        """Returns signals over the blocks as signals of each output alone."""
        count = len(self.outputs)
        return np.asarray(np.eye(count)[:, None, :, None] * signals[:, None]).reshape(
            -1, count, signals.shape[1]
        )


def evenly(count: int, most: int) -> list[int]:
    """Returns the indices of at most so many of `count` things, spread evenly."""
    return list(np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist())


def are_new(moves: Array) -> NDArray[np.bool_]:
    """Says which blocks have another move than the block before. The first has."""
    return np.append(True, np.any(moves[1:] != moves[:-1], axis=1))


def log_rates_between(longest: float, shortest: float) -> Array:
    """Returns the log rates of filters that span all time constants between these two."""
    return np.arange(-np.log(longest), SPACING - np.log(shortest), SPACING)
