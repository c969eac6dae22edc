"""The numbers that make a model, and its response to rows that need no checking."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import Array, read_only
from .._base.native import System, core
from .._base.storable import Storable
from .._data.record import Record


def hold_gain(rates: Array, dt: float) -> Array:
    """The integral of exp(-rate t) over one step, which turns G into B."""
    return np.divide(-np.expm1(-rates * dt), rates, out=np.full(len(rates), dt), where=rates != 0)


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

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                vars(self)[name] = read_only(value.copy())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.__post_init__()

    def _modal_B(self, dt: float) -> Array:
        return hold_gain(self._rates, dt)[:, None] * self._modal_G

    def _system(self, x0: Array, dt: float | None) -> System:
        """Sampled at `dt`, or continuous."""
        direct, modal_x0 = np.column_stack([self.D, self.offset]), self._basis.T @ x0
        if dt is None:
            return System(self._rates, self._modal_G, self._modal_H, direct, modal_x0)
        return System(np.exp(-self._rates * dt), self._modal_B(dt), self._modal_H, direct, modal_x0)

    def _respond(self, u: Array, x0: Array, dt: float, t: Array | None, threads: int) -> Array:
        return core.simulate(self._system(x0, dt if t is None else None), u, t, threads)

    def _response(self, run: Record, x0: Array, threads: int = 1) -> Array:
        return self._respond(run.u, x0, run.dt, run._clock.irregular_times, threads)
