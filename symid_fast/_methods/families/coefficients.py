"""Where the coefficients of a network's factors start, and their typical sizes.

A coefficient may stand anywhere in an expression and have any unit, and its range may be open. So
both are found by trying values, and watching the factors on a sample of the record's rows.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._models.factors import factors_at, is_admissible
from ..._models.wiring import Wiring

STEPS = 10 ** np.arange(-24, 24.5, 0.5)  # from a value to those that are tried about it
EVEN_TRIALS = 15  # across a finite range, and across the values of each name in the factors
USUAL_VARIATION = 0.3  # of a factor over the record, as a share of its RMS value
SMALL_CHANGE = 0.1  # of a factor, likewise: up to here it is about linear in a coefficient


class Coefficient(NamedTuple):
    """The scale of one coefficient. A move by its `unit` changes a factor by about its own size, as
    a move by 1 does in the logarithm of a part."""

    start: float
    unit: float
    other_starts: Array  # in its range, which change the factors plainly but not wildly


@dataclass(frozen=True, eq=False)
class Sampled:
    """The factors of a wiring on some rows of a record, as functions of their coefficients."""

    wiring: Wiring
    points: Array  # rows by the nodes and the inputs

    def coefficients(self) -> list[Coefficient]:
        """Returns the scale of each coefficient. One starts at its prior's value or else at zero,
        unless that leaves another without any effect, as in 1 + k * x**n."""
        drawing = self.wiring.drawing
        for zero in (0.0, math.nan):
            values = self._starts([drawing.priors.get(x, (zero,))[0] for x in drawing.coefficients])
            units = [self._unit(values, k) for k in range(len(values))]
            if all(units[k] for k in self._free):
                break
        return [
            Coefficient(start, unit or abs(start) or 1.0, self._other_starts(values, k))
            for k, (start, unit) in enumerate(zip(values.tolist(), units, strict=True))
        ]

    def faults(self, values: Array) -> Array:
        """Counts the factors on all rows that are negative or not finite, for a value of each
        coefficient or for a stack of those."""
        return np.asarray(np.sum(~is_admissible(self._factors(values)), axis=(-2, -1)))

    @property
    def _ranges(self) -> Array:
        """Returns the limits of the coefficients, with a row for each."""
        return self.wiring.drawing.ranges(self.wiring.drawing.coefficients).T

    @property
    def _free(self) -> list[int]:
        """Returns the indices of the coefficients that are fitted."""
        return [k for k, (low, high) in enumerate(self._ranges) if low < high]

    def _factors(self, values: Array) -> Array:
        """Returns the factors as rows by factors, after any axes on which `values` are stacked."""
        levels = np.insert(values, 0, 0, axis=-1)  # that of the surroundings comes first
        return factors_at(self.wiring, self.points, levels[..., None, :])

    def _starts(self, preferred: list[float]) -> Array:
        """Returns a start for each coefficient: the `preferred` one if it will do, or else the most
        usual. Each choice depends on the others, so all are made twice."""
        values = np.array([_anywhere(*limits) for limits in self._ranges.tolist()])
        for k in self._free * min(len(self._free), 2):
            values[k] = preferred[k]
            if not self._is_interior(values, k):
                values[k] = self._most_usual(values, k)
        return values

    def _is_interior(self, values: Array, k: int) -> bool:
        """Says whether coefficient k can move either way, within its range, and without making a
        factor negative or making it jump. An exponent of zero cannot, if its base reaches zero."""
        low, high = self._ranges[k]
        near = _varied(values, k, values[k] + np.array([-1, 0, 1]) * STEPS[0])
        own = self._factors(near)[..., self._naming(k)]
        is_smooth = is_admissible(own).all() and np.allclose(own, own[1], 1e-3, 1e-3 * own.max())
        return bool(low < values[k] < high and is_smooth and own[1].any(axis=0).all())

    def _most_usual(self, values: Array, k: int) -> float:
        """Returns the value of coefficient k with which its factors have the fewest faults, and
        vary by about `USUAL_VARIATION`. Where that does not depend on it, they are about 1."""
        trials = self._trials(k, 0.0)
        factors = self._factors(_varied(values, k, trials))[..., self._naming(k)]
        faults, factors = np.sum(~is_admissible(factors), axis=(1, 2)), _as_stepped(factors)
        sizes = _rms(factors) + 1e-300
        variations = factors.std(axis=1) / sizes + 1e-9
        oddity = np.abs(np.log(variations / USUAL_VARIATION)) + 0.05 * np.abs(np.log(sizes))
        return float(trials[np.lexsort([oddity.sum(axis=1), faults])[0]])

    def _unit(self, values: Array, k: int) -> float:
        """Returns the move of coefficient k that would change a factor by its own size, by the
        secant over a `SMALL_CHANGE`. It is zero if the coefficient has no effect."""
        changes = np.fmax(*(self._changes(values, k, values[k] + side * STEPS) for side in (-1, 1)))
        if not (most := changes.max()):
            return 0.0
        first = np.argmax(changes >= min(SMALL_CHANGE, most / 2))
        return float(STEPS[first] / np.clip(changes[first], SMALL_CHANGE, 1))

    def _other_starts(self, values: Array, k: int) -> Array:
        """Returns further starts of coefficient k, which are as free of faults as the first."""
        trials = self._trials(k, values[k])
        changes, faults = self._changes(values, k, trials), self.faults(_varied(values, k, trials))
        is_apart = (changes > SMALL_CHANGE) & (changes < 1) & (faults <= self.faults(values))
        return np.append(values[k], trials[is_apart])

    def _changes(self, values: Array, k: int, trials: Array) -> Array:
        """Returns the largest relative RMS change of a factor, at each trial of coefficient k."""
        own, others = (_as_stepped(self._factors(x)) for x in (values, _varied(values, k, trials)))
        return np.asarray(np.max(_rms(others - own) / (_rms(own) + 1e-100), axis=-1))

    def _trials(self, k: int, middle: float) -> Array:
        """Returns values in the range of coefficient k: at every distance from the `middle` and
        from its limits, evenly between those, and among what the factors name, as a threshold is."""
        low, high = self._ranges[k].tolist()
        anchors = [x for x in (middle, low, high) if math.isfinite(x)]
        shares = np.linspace(0, 1, EVEN_TRIALS + 2)[1:-1]
        named = self.points[:, list(self.wiring.factor_columns.values())]
        trials = [x + side * STEPS for x in anchors for side in (1, -1)]
        trials += [low + shares * (high - low)] if math.isfinite(high - low) else []
        found = np.unique(np.concatenate([*trials, *np.quantile(named, shares, axis=0)]))
        return found[(found >= low) & (found <= high)]

    def _naming(self, k: int) -> list[bool]:
        """Says of each factor whether it names coefficient k."""
        column = list(self.wiring.coefficient_columns.values())[k]
        return [column in each.columns for each in self.wiring.factors.values()]


def _anywhere(low: float, high: float) -> float:
    """Returns a value for a coefficient whose start is yet to be chosen."""
    return (low + high) / 2 if math.isfinite(high - low) else min(max(1.0, low), high)


def _varied(values: Array, k: int, trials: Array) -> Array:
    """Returns a copy of the `values` for each of the `trials`, which takes place k."""
    return np.where(np.arange(len(values)) == k, trials[:, None], values)


def _as_stepped(factors: Array) -> Array:
    """Returns the factors with zero for a fault, as the stepper has them, and small enough to be
    squared."""
    return np.where(is_admissible(factors), np.minimum(factors, 1e100), 0)


def _rms(factors: Array) -> Array:
    """Returns the root mean square over the rows."""
    return np.asarray(np.sqrt(np.mean(factors**2, axis=-2)))
