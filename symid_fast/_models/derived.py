"""The value of a derived quantity, which is a limit where a resistor is open.

Floating point makes NaN of Rx R / (Rx + R) at an infinite Rx, and a merely large Rx cancels the
digits of R. So the formula is then evaluated in long decimals, at two huge values.
"""

import decimal
import math
import operator
from collections.abc import Callable
from decimal import Decimal

import numpy as np

from .._base.checks import Array
from .._base.expressions import Formula

DECADES = 100, 200  # of the two stand-ins for an open resistor: far beyond any part
OPERATIONS: dict[object, Callable[..., Decimal]] = {
    np.negative: operator.neg,
    np.abs: abs,
    np.sqrt: Decimal.sqrt,
    np.exp: Decimal.exp,
    np.log: Decimal.ln,
    np.log10: Decimal.log10,
    np.sign: lambda x: x.compare(0),
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.power: operator.pow,
    np.minimum: min,
    np.maximum: max,
    np.sin: lambda x: Decimal(np.sin(float(x))),
    np.cos: lambda x: Decimal(np.cos(float(x))),
}


def derived_value(formula: Formula, values: Array) -> Array:
    """Returns the formula of `values`, whose last axis has the fitted quantities.

    Where open resistors leave it undefined, this is the limit as they grow. That is NaN if there is
    none, as for the ratio of two.
    """
    found = formula({k: values[..., k] for k in formula.columns}) * np.ones(values.shape[:-1])
    found, is_undefined = np.array(found), np.isnan(found) & np.isinf(values).any(axis=-1)
    found[is_undefined] = [_limit(formula, row) for row in values[is_undefined].tolist()]
    return found


def _limit(formula: Formula, values: list[float]) -> float:
    """Returns the limit on which two orders of the open resistors' sizes agree, or else NaN."""
    ranks = range(1, len(values) + 1)
    first, second = (_limit_along(formula, values, shares) for shares in (ranks, ranks[::-1]))
    return first if math.isclose(first, second) else math.nan


def _limit_along(formula: Formula, values: list[float], shares: range) -> float:
    """Returns the limit as the open resistors grow in proportion to their `shares`."""
    with decimal.localcontext(decimal.Context(4 * DECADES[1], traps=[])), np.errstate(all="ignore"):
        near, far = (
            _evaluated(
                formula,
                [
                    Decimal(k).scaleb(size) if x == math.inf else Decimal(x)
                    for x, k in zip(values, shares, strict=True)
                ],
            )
            for size in DECADES
        )
        if near == far or math.isclose(growth := float(far / near), 1):
            return float(far)
    if abs(growth) < 1e-3:
        return 0.0
    return math.copysign(math.inf, far) if growth > 1e3 else math.nan


def _evaluated(formula: Formula, values: list[Decimal]) -> Decimal:
    """Evaluates the formula in decimals, and stops at the first NaN."""
    stack: list[Decimal] = []
    for step in formula.steps:
        if isinstance(step, np.ufunc):
            stack[-step.nin :] = [OPERATIONS[step](*stack[-step.nin :])]
        else:
            stack.append(values[step] if isinstance(step, int) else Decimal(step))
        if stack[-1].is_nan():
            break
    return stack[-1]
