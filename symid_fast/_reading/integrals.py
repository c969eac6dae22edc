"""`integral(...)` in a definition: the running integral over time, from zero at the first row."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from .._base.checks import Array
from .hole_repair import bridge


@dataclass
class Integrals:
    """Holds what carries over from one block of rows to the next."""

    ends: dict[tuple[str, int], tuple[float, float, float]] = field(default_factory=dict)

    def of_channel(
        self, name: str, hold: str, t: Array, breaks: tuple[int, ...]
    ) -> Callable[[Array], Array]:
        """For each integral in its formula, in turn. The steps into `breaks` add nothing."""
        numbers = count()

        def integral(integrand: Array) -> Array:
            key, values = (name, next(numbers)), integrand * np.ones(len(t))
            if (is_missing := np.isnan(values)).any() and not is_missing.all():
                values = bridge(t, values, ~is_missing, hold)
            time, value, total = self.ends.get(key, (t[0], values[0], 0.0))
            share = {"forward": 0, "linear": 0.5, "backward": 1}[
                hold
            ]  # of a row, in the step to it
            areas = np.diff(t, prepend=time) * (
                share * values + (1 - share) * np.r_[value, values[:-1]]
            )
            areas[list(breaks)] = 0
            totals = total + np.cumsum(areas)
            self.ends[key] = t[-1], values[-1], totals[-1]
            return np.asarray(totals)

        return integral
