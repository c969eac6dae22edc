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
LIMIT_ROUNDS = 7  # which find a limit to about 1e-8 of its distance from the start
USUAL_SIZE = 0.5, 2.0  # the RMS value of a factor
USUAL_ELASTICITY = 0.15, 5.0  # its relative change over that of a coefficient
USUAL_VARIATION = 0.12, 0.6  # its mean distance from its median, as a share of its RMS value
FAULT = 1000.0  # an oddity that outweighs any distance from those ranges
SMALL_CHANGE = 0.1  # of a factor over its RMS value: up to here it is linear in a coefficient


class Coefficient(NamedTuple):
    """The scale of one coefficient. A move by its `unit` changes a factor by about its own size, as
    a move by 1 does in the logarithm of a part."""

    start: float
    unit: float
    limits: tuple[float, float]  # of its range, or nearer where a factor would turn negative
    other_starts: Array  # in its range, which change the factors plainly but not wildly

    def start_of(self, attempt: int, rng: np.random.Generator) -> float:
        """Returns the start of one attempt of a search. Every second one has the other sign if it
        can, since no descent takes a divisor there."""
        others = self.other_starts
        opposite = others[others * self.start < 0]
        if not (attempt and len(others)):
            return self.start
        return float(rng.choice(opposite if attempt % 2 and len(opposite) else others))


@dataclass(frozen=True, eq=False)
class Sampled:
    """The factors of a wiring on some rows of a record, as functions of their coefficients."""

    wiring: Wiring
    points: Array  # rows by the nodes and the inputs

    def coefficients(self) -> list[Coefficient]:
        """Returns the scale of each coefficient. One starts at its prior's value or else at zero,
        if it can. Several may need other starts, as in 1 + k * x**n, where a k of zero leaves n
        without any effect. Each of them then gets to choose first."""
        free = self._free
        values = self._starts(0.0, free)
        if len(free) > 1 and self._demerit(values) > 0:
            others = (self._starts(math.nan, free[j:] + free[:j]) for j in range(len(free)))
            values = min([values, *others], key=self._demerit)
        units = self._units(values)
        units = np.where(units, units, np.where(values, np.abs(values), 1))
        return [
            Coefficient(start, unit, self._limits(values, k, unit), self._other_starts(values, k))
            for k, (start, unit) in enumerate(zip(values.tolist(), units.tolist(), strict=True))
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

    def _starts(self, default: float, order: list[int]) -> Array:
        """Returns a start for each coefficient: its prior's value or the `default` if that will do,
        and else the least odd. Each choice depends on the others, so all are made twice."""
        drawing = self.wiring.drawing
        values = np.array([_anywhere(*limits) for limits in self._ranges.tolist()])
        for k in order * min(len(order), 2):
            preferred = values.copy()
            preferred[k] = drawing.priors.get(drawing.coefficients[k], (default,))[0]
            if self._is_interior(preferred, k):
                values = preferred
            else:
                trials = _varied(values, k, self._trials(values, k))
                values = trials[
                    np.lexsort([np.abs(trials - values)[:, k], self._oddity(trials, k)])[0]
                ]
        return values

    def _demerit(self, values: Array) -> float:
        """Returns the oddity of the starts that are not zero, and much more for each coefficient
        that has no effect there."""
        idle = np.count_nonzero(self._units(values)[self._free] == 0)
        return float(
            FAULT * idle + sum(self._oddity(values[None], k)[0] for k in self._free if values[k])
        )

    def _is_interior(self, values: Array, k: int) -> bool:
        """Says whether coefficient k can move either way, within its range, and without making a
        factor negative or making it jump. An exponent of zero cannot, if its base reaches zero."""
        low, high = self._ranges[k]
        near = _varied(values, k, values[k] + np.array([-1, 0, 1]) * STEPS[0])
        own = self._factors(near)[..., self._naming(k)]
        is_smooth = is_admissible(own).all() and np.allclose(own, own[1], 1e-3, 1e-3 * own.max())
        return bool(low < values[k] < high and is_smooth and own[1].any(axis=0).all())

    def _oddity(self, stack: Array, k: int) -> Array:
        """Returns how ill each row of values would serve as a start of coefficient k. First of all,
        its factors should have no faults. They should vary as usual, and follow a relative change
        of it. Where that leaves a choice, they should be about 1, and it should be positive."""
        moved = stack * np.where(np.arange(stack.shape[1]) == k, 1.01, 1)
        own, near = (self._factors(x)[..., self._naming(k)] for x in (stack, moved))
        faults, own = np.sum(~is_admissible(own), axis=1), _as_stepped(own)
        sizes = _rms(own) + 1e-100
        deviations = np.abs(own - np.median(own, axis=1, keepdims=True)).mean(axis=1)
        found = FAULT * faults + _outside(deviations / sizes, USUAL_VARIATION)
        found += _outside(_rms(_as_stepped(near) - own) / sizes / 0.01, USUAL_ELASTICITY)
        found += 0.1 * (_outside(sizes, USUAL_SIZE) + (stack[:, k, None] < 0))
        return np.asarray(found.sum(axis=1))

    def _units(self, values: Array) -> Array:
        """Returns the move of each coefficient that would change a factor by its own size, by the
        secant over a `SMALL_CHANGE`. It is zero for one that has no effect."""
        units = np.zeros(len(values))
        for k in self._free:
            changes = np.fmax(*(self._changes(values, k, values[k] + x) for x in (-STEPS, STEPS)))
            if most := changes.max():
                first = np.argmax(changes >= min(SMALL_CHANGE, most / 2))
                units[k] = STEPS[first] / np.clip(changes[first], SMALL_CHANGE, 1)
        return units

    def _limits(self, values: Array, k: int, unit: float) -> tuple[float, float]:
        """Returns the range of coefficient k, less any ends that make a factor negative. Only a
        factor with no node and no other unknown shows those before the fit."""
        columns = list(self.wiring.coefficient_columns.values())
        others = {*range(self.wiring.n), *(columns[j] for j in self._free if j != k)}
        is_sure = [others.isdisjoint(each.columns) for each in self.wiring.factors.values()]
        watched = np.logical_and(is_sure, self._naming(k))

        def limit(given: float) -> float:
            """Returns the farthest admissible value towards a `given` limit, by a search that
            divides the gap between two trials again and again."""
            outwards = math.copysign(1, given - values[k])
            trials = np.clip(values[k] + outwards * np.append(0, STEPS), *self._ranges[k])
            for _ in range(LIMIT_ROUNDS):
                factors = self._factors(_varied(values, k, trials))[..., watched]
                admissible = np.flatnonzero(is_admissible(factors).all(axis=(1, 2)))
                if not len(admissible) or admissible[-1] == len(trials) - 1:
                    return given
                inner, outer = trials[admissible[-1] :][:2]
                trials = np.linspace(inner, outer, EVEN_TRIALS)
            return float(trials[0] - outwards * 1e-9 * unit)  # beyond the reach of rounding

        low, high = self._ranges[k].tolist()
        return (limit(low), limit(high)) if low < high and watched.any() else (low, high)

    def _other_starts(self, values: Array, k: int) -> Array:
        """Returns further starts of coefficient k, which are as free of faults as the first. None
        lies on a plateau, as a huge divisor does."""
        trials = self._trials(values, k)
        changes, faults = self._changes(values, k, trials), self.faults(_varied(values, k, trials))
        is_apart = (changes > SMALL_CHANGE) & (changes < 1) & (faults <= self.faults(values))
        further = self._changes(values, k, values[k] + 2 * (trials - values[k]))
        return np.asarray(trials[is_apart & (np.abs(further - changes) > SMALL_CHANGE / 2)])

    def _changes(self, values: Array, k: int, trials: Array) -> Array:
        """Returns the largest relative RMS change of a factor, at each trial of coefficient k.
        An overflow is no change, since it shows even where the coefficient has no effect."""
        own, others = _as_stepped(self._factors(values)), self._factors(_varied(values, k, trials))
        others = np.where(np.isfinite(others), _as_stepped(others), own)
        return np.asarray(np.max(_rms(others - own) / (_rms(own) + 1e-100), axis=-1))

    def _trials(self, values: Array, k: int) -> Array:
        """Returns ascending values well within the range of coefficient k: at every distance from
        zero, from its value and from its limits, evenly between those, and among what the factors
        name, where a threshold would lie."""
        low, high = self._ranges[k].tolist()
        anchors = [x for x in (0.0, values[k], low, high) if math.isfinite(x)]
        shares = np.linspace(0, 1, EVEN_TRIALS + 2)[1:-1]
        named = self.points[:, list(self.wiring.factor_columns.values())]
        trials = [x + side * STEPS for x in anchors for side in (1, -1)]
        trials += [low + shares * (high - low)] if math.isfinite(high - low) else []
        found = np.concatenate([*trials, *np.quantile(named, shares, axis=0)])
        below, above = (shares[0] * min(abs(x), high - low, STEPS[-1]) for x in (low, high))
        return np.union1d(found[(found > low + below) & (found < high - above)], values[k])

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


def _outside(values: Array, limits: tuple[float, float]) -> Array:
    """Returns how far the logarithms of the values lie outside those of two limits."""
    values = np.maximum(values, 1e-9)
    return np.asarray(np.abs(np.log(values / np.clip(values, *limits))))


def _rms(factors: Array) -> Array:
    """Returns the root mean square over the rows."""
    return np.asarray(np.sqrt(np.mean(factors**2, axis=-2)))
