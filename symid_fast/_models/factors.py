"""The factors of a wiring: their values at an operating point, and their form for the kernel."""

from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.errors import DataError
from .wiring import Wiring

# In the order of csrc/network/varying.hpp, after the two that push a value.
OPERATIONS = (
    *(np.negative, np.abs, np.sqrt, np.exp, np.log, np.log10, np.sin, np.cos, np.sign),
    *(np.add, np.subtract, np.multiply, np.divide, np.power, np.minimum, np.maximum),
)
CLOSED = 1e-12  # stands for a factor of zero, as in csrc/network/network.cpp

Program = list[tuple[int, float]]


class FrozenFactors(NamedTuple):
    """Holds the fields of its namesake in csrc/network/network.hpp."""

    factor_of: list[int]
    programs: list[Program]
    point: Array

    @classmethod
    def at(cls, wiring: Wiring, point: Array, levels: Array) -> "FrozenFactors":
        """Returns the factors as held at the `point`. Refuses one that is negative or not finite
        there, with the coefficients among these `levels`."""
        if wiring.factors:
            check_factors(wiring, point, levels)
        return cls(wiring.factor_of, programs(wiring, 0), point)


def factors_at(wiring: Wiring, point: Array, levels: Array) -> Array:
    """Returns the factors on a last axis, at a `point` of the nodes and the inputs, and with the
    coefficients among the `levels`. Either may be a stack."""
    z = dict(enumerate([*np.moveaxis(point, -1, 0), *np.moveaxis(levels, -1, 0)]))
    found = np.empty(
        (*np.broadcast_shapes(point.shape[:-1], levels.shape[:-1]), len(wiring.factors))
    )
    for k, factor in enumerate(wiring.factors.values()):
        found[..., k] = factor(z)
    return found


def is_admissible(factors: Array) -> Any:
    """Says of each value of a factor whether it is finite and not negative."""
    return (factors >= 0) & (factors < np.inf)


def part_factors(wiring: Wiring, point: Array, levels: Array) -> Array:
    """Returns the factor of each part as the frozen network has it, which is 1 without one."""
    found = factors_at(wiring, point, levels)
    return wiring.by_part(np.where(is_admissible(found) & (found > 0), found, CLOSED))


def check_factors(wiring: Wiring, point: Array, levels: Array) -> None:
    """Refuses a factor that is negative or not finite at the operating `point`."""
    for name, value in zip(wiring.factors, factors_at(wiring, point, levels), strict=True):
        if not is_admissible(value):
            fault = f"the factor of {name!r} is {value:.4g} at the operating point"
            raise DataError(fault + _advice(wiring, name))


def wrong_factor(wiring: Wiring, factor: int, row: int) -> DataError:
    """Returns the error for a factor that is negative or not finite at this row."""
    name, text = list(wiring.drawing.factors.items())[factor]
    return DataError(
        f"the factor of {name!r}, {text!r}, is negative or not finite at row {row}, counting from "
        "0. Check the units of what it names, or bound it with max(..., 0)" + _advice(wiring, name)
    )


def _advice(wiring: Wiring, name: str) -> str:
    """Returns a sentence on the coefficients in the wrong factor of `name`, if it has any."""
    columns = wiring.factors[name].columns
    own = " and ".join(repr(x) for x, k in wiring.coefficient_columns.items() if k in columns)
    advice = f". Keep {own} to values at which it is positive, and check the sign of the flow"
    return advice * bool(own)


def programs(wiring: Wiring, lags: int) -> list[Program]:
    """Translates the factors into the kernel's instructions, for a z in which so many `lags` follow
    the nodes."""

    def instruction(step: Any) -> tuple[int, float]:
        """Returns the code and the operand of one step of a formula."""
        if isinstance(step, np.ufunc):
            return 2 + OPERATIONS.index(step), 0
        return (0, step + lags * (step >= wiring.n)) if isinstance(step, int) else (1, step)

    return [list(map(instruction, formula.steps)) for formula in wiring.factors.values()]
