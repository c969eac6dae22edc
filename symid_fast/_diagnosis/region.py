"""The confidence region that the likelihood's profile bounds, and what a quantity reaches in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._base.checks import Array
from .._base.expressions import Formula
from .._methods import policy
from .._methods.estimate import Parts, Trace
from .._methods.searches.profile import plateau_height
from .._models.derived import derived_value


@dataclass(frozen=True)
class Region:
    """The points of a profile that are no higher than a level. Without a profile it is the fit.

    Correlated noise disturbs a slow part far more than a fast one. So a quantity does not follow
    the trace of another part further than the noise that its own parts see allows."""

    parts: Parts
    traces: tuple[Trace, ...]
    height: float  # in -2 ln likelihood
    _points: dict[float, Array] = field(default_factory=dict)  # by noise level

    @classmethod
    def of(cls, parts: Parts, quantile: float) -> "Region":
        """Returns the region for intervals of so many standard errors."""
        traces, wider = parts.profile.traces if parts.profile else (), plateau_height(quantile)
        has_plateau = any(x.ending == "open" and x.heights[-1] <= wider for x in traces)
        return cls(parts, traces, wider if has_plateau else quantile**2)

    def points(self, columns: list[int]) -> Array:
        """Returns some of the fitted values at the fit and then in the region, as rows."""
        if (noise := self._noise(columns)) not in self._points:
            inside = (_within(x, x.values, self._height(x, noise)) for x in self.traces)
            self._points[noise] = np.vstack([self.parts.values, *inside])
        return self._points[noise][:, columns]

    def of_parts(self) -> Array:
        """Returns the lower and the upper limit that each fitted value reaches."""
        found = np.repeat(self.parts.values[:, None], 2, axis=1)
        for k in range(len(found)) if self.traces else ():
            found[k] = np.nanmin(own := self.points([k])), np.nanmax(own)
        for trace in self.traces:
            if trace.ending == "open" and trace.heights[-1] <= self.height:
                end = trace.column, int(trace.side > 0)
                found[end] = self.parts.reported.ranges.T[end]
        return found

    def of_formula(self, formula: Formula) -> Array:
        """Returns the values that a derived quantity reaches."""
        along = [derived_value(formula, x.values) for x in self.traces]
        own = derived_value(formula, self.parts.values)
        return self._reached(along, own, self._noise(formula.columns))

    def of_gains(self, own: Array) -> Array:
        """Returns the gains that the region reaches, given their `own` values at the fit."""
        return self._reached([x.gains for x in self.traces], own, math.inf)

    def _noise(self, columns: Sequence[int]) -> float:
        """Returns the greatest level of the noise that any of these fitted values sees."""
        profile = self.parts.profile
        return float(profile.noise_levels[list(columns)].max(initial=0)) if profile else 0

    def _height(self, trace: Trace, noise: float) -> float:
        """Returns the height to which a quantity that sees this `noise` follows a trace."""
        return self.height * min(noise / self._noise([trace.column]), 1)

    def _reached(self, along: list[Array], own: Array, noise: float) -> Array:
        """Stacks a quantity's `own` value and those in the region, from its values `along` each
        trace."""
        found = [own[None]]
        for trace, values in zip(self.traces, along, strict=True):
            found.append(_within(trace, values, height := self._height(trace, noise)))
            is_ranged = (
                trace.values[-1, trace.column] in self.parts.reported.ranges[:, trace.column]
            )
            if trace.ending == "open" and trace.heights[-1] <= height and not is_ranged:
                found.append(_limit(trace, values, own)[None])
        return np.concatenate(found)


def _within(trace: Trace, values: Array, height: float) -> Array:
    """Returns a quantity's `values` at those points of a trace that are no higher than this, and
    where the trace crosses that height. A height above the whole trace is extrapolated to."""
    is_inside, depths = trace.heights <= height, np.sqrt(trace.heights)
    k = np.flatnonzero(is_inside[:-1] != is_inside[1:])
    if is_inside[-1] and trace.ending == "high":
        k = np.append(k, np.arange(len(depths) - 1)[-1:])
    a, b = values[k].T, values[k + 1].T
    with np.errstate(all="ignore"):  # of what is zero or infinite
        shares = (math.sqrt(height) - depths[k]) / (depths[k + 1] - depths[k])
        crossings = np.where(a * b > 0, a * (b / a) ** shares, a + shares * (b - a))
    return np.concatenate([values[is_inside], np.where(a == b, a, crossings).T])


def _limit(trace: Trace, values: Array, own: Array) -> Array:
    """Returns a quantity's limit at the open end of a trace. That is zero or infinite if it has
    left its `own` value far behind, and still follows the part."""
    part, ends = trace.values[-2:, trace.column], values[-2:]
    with np.errstate(all="ignore"):  # of what is zero or infinite
        power = np.log(ends[-1] / ends[0]) / abs(np.log(abs(part[-1] / part[0])))
        distance = np.sign(power) * np.log(np.abs(ends[-1] / own))
        limit = np.where(power > 0, np.inf * ends[-1], 0)
    follows = (abs(power) > policy.OPEN_END_POWER) & (distance > policy.RUNAWAY_DISTANCE)
    return np.where(follows, limit, ends[-1])
