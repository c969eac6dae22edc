"""The rows after a hole, while the inputs that were not logged are still on their way.

A delayed input acts late, so the filter stays blind to it for one delay beyond the hole.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from .._base.checks import Array
from .._models.kalman import ObserverState, Rows
from .setup import Position, Setup


def blind_until(setup: Setup, position: Position) -> float:
    """Returns the time up to which inputs of a hole still act. The filter remembers the steps of
    the last delay."""
    if not (reach := _reach(setup)):
        return -np.inf
    steps = ObserverState.of(position.kernel).steps[::-1]
    ages = (steps.cumsum() - steps)[steps > setup.axis.longest_step]
    return float(position.time - ages.min(initial=np.inf) + reach)


def stretches(setup: Setup, times: Array, rows: Rows, until: float) -> Iterator[tuple[Array, Rows]]:
    """Yields consecutive rows with their times, so that the blind ones count as not logged. Those
    have no reading of an output that a delayed input reaches at once."""
    if not (reach := _reach(setup)):
        yield times, rows
        return
    ends = np.where(rows.steps > rows.longest_step, times + reach, until)
    is_blind = times <= np.maximum.accumulate(ends)
    is_direct = setup.model.D[:, setup.model.delays > 0].any(axis=1)
    for first, last in pairwise([0, *(np.flatnonzero(np.diff(is_blind)) + 1), len(times)]):
        own = slice(first, last)
        y = np.where(is_direct & is_blind[first], np.nan, rows.y[own])
        yield (
            times[own],
            Rows(rows.steps[own], rows.u[own], y, None, 0 if is_blind[first] else np.inf),
        )


def _reach(setup: Setup) -> float:
    """Returns the longest delay with half a step to spare, or 0 if there is none."""
    longest = float(setup.model.delays.max(initial=0))
    return longest and longest + setup.axis.dt / 2
