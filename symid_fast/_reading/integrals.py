"""`integral(...)` in a definition: the running integral over time, from zero at the first row."""

from collections.abc import Callable
from itertools import count

import numpy as np

from .._base.checks import Array
from .._data.timing import bridge

# What carries over from one block of rows to the next. By a channel's name and the integral's place
# in its formula: the last time, integrand and total.
Ends = dict[tuple[str, int], tuple[float, float, float]]
SHARES = {"forward": 0, "linear": 0.5, "backward": 1}  # of a row, in the step to it


def integrator(
    ends: Ends, name: str, hold: str, t: Array, breaks: tuple[int, ...]
) -> Callable[[Array], Array]:
    """Returns a function that evaluates each integral in a channel's formula, in turn. The steps
    into `breaks` add nothing."""
    numbers, share = count(), SHARES[hold]

    def integral(integrand: Array) -> Array:
        key, values = (name, next(numbers)), integrand * np.ones(len(t))
        if (is_missing := np.isnan(values)).any() and not is_missing.all():
            values = bridge(t, values, ~is_missing, hold)
        time, value, total = ends.get(key, (t[0], values[0], 0.0))
        heights = share * values + (1 - share) * np.r_[value, values[:-1]]
        areas = np.diff(t, prepend=time) * heights
        areas[list(breaks)] = 0
        totals = total + np.cumsum(areas)
        ends[key] = t[-1], values[-1], totals[-1]
        return np.asarray(totals)

    return integral
