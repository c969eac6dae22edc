"""The value of a derived quantity, which is a limit where a resistor is open.

Floating point makes NaN of Rx R / (Rx + R) at an infinite Rx, and a merely large Rx cancels the
digits of R. So the formula is evaluated in decimals of several hundred digits, at three huge values
that each square the one before, and the limit is read from those.
"""

import decimal
import math
import operator
from collections.abc import Callable, Iterator
from decimal import Decimal
from itertools import product

import numpy as np

from .._base.checks import Array
from .._base.expressions import Formula

FASTER = 4  # the power by which one open resistor outgrows another, to see whether that matters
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
}


def derived_value(formula: Formula, values: Array) -> Array:
    """Returns the formula of `values`, whose last axis has the fitted quantities.

    Where some are infinite, it returns the limit as those grow. That is NaN if there is none, as
    for the ratio of two open resistors.
    """
    values, columns = np.asarray(values, float), formula.columns
    found = np.array(formula({k: values[..., k] for k in columns}) * np.ones(values.shape[:-1]))
    used = values[..., columns]
    is_open = np.isinf(used).any(axis=-1) & ~np.isnan(used).any(axis=-1)
    rows = [tuple(row) for row in used[is_open].tolist()]
    limits = {row: _limit(formula, dict(zip(columns, row, strict=True))) for row in set(rows)}
    found[is_open] = [limits[row] for row in rows]
    return found


def _limit(formula: Formula, values: dict[int, float]) -> float:
    """Returns the limit on which all ways of growing agree, or else NaN."""
    growing = [k for k, x in values.items() if math.isinf(x)]
    swings = (-1.0, 0.5, 1.0) if {np.sin, np.cos} & {*formula.steps} else (0.0,)
    ways = product(_paces(growing), swings)
    first, *others = (_limit_along(formula, values, *way) for way in ways)
    return first if all(math.isclose(first, x) for x in others) else math.nan


def _paces(growing: list[int]) -> Iterator[dict[int, int]]:
    """Yields powers for the growing values: all alike, then each ahead of or behind the rest."""
    yield dict.fromkeys(growing, 1)
    for k in growing if len(growing) > 1 else ():
        yield dict.fromkeys(growing, 1) | {k: FASTER}
        if len(growing) > 2:
            yield dict.fromkeys(growing, FASTER) | {k: 1}


def _limit_along(
    formula: Formula, values: dict[int, float], paces: dict[int, int], swing: float
) -> float:
    """Returns the limit as each growing value is the power of one number that `paces` gives."""
    numbers = [*values.values(), *(x for x in formula.steps if isinstance(x, float))]
    decades = max((abs(math.log10(abs(x))) for x in numbers if 0 < abs(x) < math.inf), default=0)
    digits = 25 + 2 * math.ceil(min(decades, 40))  # of a number that dwarfs all the others
    precision = 4 * (4 * digits * max(paces.values()))  # a cube of the largest may still cancel
    context = decimal.Context(precision, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[])
    with decimal.localcontext(context):
        exact, samples = {k: Decimal(x) for k, x in values.items()}, []
        for size in (digits, 2 * digits, 4 * digits):
            huge = {k: Decimal(f"1e{size * x}").copy_sign(exact[k]) for k, x in paces.items()}
            samples.append(_evaluated(formula, exact | huge, swing))
        return _extrapolated(*samples)


def _evaluated(formula: Formula, values: dict[int, Decimal], swing: float) -> Decimal:
    """Returns the formula's value in decimals, with `swing` for a sine that never settles."""
    stack: list[Decimal] = []
    for step in formula.steps:
        if not isinstance(step, np.ufunc):
            stack.append(values[step] if isinstance(step, int) else Decimal(step))
        elif step in OPERATIONS:
            stack[-step.nin :] = [OPERATIONS[step](*stack[-step.nin :])]
        else:
            stack[-1] = _wave(step, stack[-1], swing)
        if stack[-1].is_nan():
            break
    return stack[-1]


def _wave(function: np.ufunc, x: Decimal, swing: float) -> Decimal:
    """Returns a sine or a cosine, which decimals lack. Near zero the series keeps the digits."""
    if abs(x) < Decimal("1e-8"):
        return x - x**3 / 6 if function is np.sin else 1 - x**2 / 2
    return Decimal(float(function(float(x))) if abs(x) < Decimal("1e20") else swing)


def _extrapolated(first: Decimal, second: Decimal, third: Decimal) -> float:
    """Returns the limit of a sequence that begins so. Powers settle or diverge at once. Logarithms
    change by steps in a constant ratio, which are summed as a geometric series (Aitken)."""
    before, step = second - first, third - second
    if not (before.is_finite() and step.is_finite()) or abs(step) <= abs(third) / 10**17:
        return float(third)
    if abs(step) >= abs(before) * Decimal("0.95"):
        return -math.inf if step < 0 else math.inf
    limit = third + step**2 / (before - step) if abs(step) > abs(before) / 10 else third
    return float(limit) if abs(limit) > abs(step) / 10 else 0.0
