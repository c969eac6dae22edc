"""The numbers that make a model, and its response to rows that need no checking."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array, read_only
from .._base.errors import DataError
from .._base.native import System
from .._base.storable import Storable
from .._data.record import Record
from .._data.timing import Timing
from .disturbance import Disturbance
from .response import acting, hold_gain, response, squared_errors


class Errors(NamedTuple):
    """By output."""

    squares: Array
    largest_square: Array


class Nodes(NamedTuple):
    """Of a network. Its state is x = √capacitances · (temperatures - at_rest)."""

    names: tuple[str, ...]
    capacitances: Array
    at_rest: Array


@dataclass(frozen=True, eq=False, repr=False)
class Eigenform(Storable):
    """F = -basis diag(rates) basis'. Keeping the rates keeps F exact where A underflows."""

    _rates: Array
    _basis: Array
    _modal_G: Array
    _modal_H: Array
    D: Array
    offset: Array
    dt: float
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    _in_seconds: bool = False  # the time axis is known to count seconds
    _holds: tuple[str, ...] = ()  # as in a `Timing`
    _delays: tuple[float, ...] = ()
    _disturbance: Disturbance | None = None
    _nodes: Nodes | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                vars(self)[name] = read_only(value.copy())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.__post_init__()

    def _modal_B(self, dt: float) -> Array:
        return hold_gain(self._rates, dt)[:, None] * self._modal_G

    def _system(self, x0: Array) -> System:
        direct = np.column_stack([self.D, self.offset])
        return System(self._rates, self._modal_G, self._modal_H, direct, self._basis.T @ x0)

    def _timing(self, given: Timing, x0: Array | None) -> Timing:
        """For inputs with the `given` timing. A state of zero is rest, and so says that the inputs
        were zero before. From any other, or an unknown one, they were as in their first row."""
        if given.delays:
            return given
        at_rest = bool(self._delays) and x0 is not None and not x0.any()
        before = np.zeros(len(self._delays)) if at_rest else None
        return Timing(given.holds or self._holds, self._delays, before)

    def _timed(self, run: Record, x0: Array | None) -> Record:
        return run._with(timing=self._timing(run._timing, x0))

    def _response(self, run: Record, x0: Array, threads: int = 1) -> Array:
        inputs = acting(run.u, run._clock, self._timing(run._timing, x0))
        return response(self._system(x0), inputs, threads)

    def _squared_errors(self, records: list[Record], states: Array, threads: int) -> Errors:
        sums, largest = zip(
            *(
                squared_errors(self._system(x0), self._timed(run, x0), threads)
                for run, x0 in zip(records, states, strict=True)
            ),
            strict=True,
        )
        return Errors(np.sum(sums, axis=0), np.max(largest, axis=0))

    def _steady_state(self, u: Array) -> Array:
        if not self._rates.all():
            raise DataError("a model with an integrator has no steady state")
        return self._basis @ (self._modal_G @ u / self._rates)

    def _refuse_delays(self, export: str) -> None:
        if self._delays:
            raise DataError(
                f"{export} cannot hold the model's delays {list(self._delays)}. Shift the inputs "
                "by those yourself and fit again, or use simulate and frequency_response"
            )
