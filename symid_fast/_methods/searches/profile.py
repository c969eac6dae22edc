"""The profile of the likelihood along the parts that a linearisation cannot be trusted for.

A part's profile is the least cost that the other unknowns allow, at each of its values. It is
traced by pulling the part outwards on a spring, which is one more prior. Wherever the descent comes
to rest is a point of the profile, and the spring's force is the slope there. A stiff constraint
would overshoot at a wall and creep along a plateau, and a spring does neither.
"""

import math
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.native import core
from ..._base.progress import beat
from .. import policy
from ..compressed import Compressed
from ..estimate import Ending, Profile, Trace
from ..families.prior import Prior
from ..inference.fit import Fit, Point, Stopping
from ..inference.posterior import StandardErrors

RISE = 5.0  # in -2 ln likelihood, that a step aims at
FLOOR = 0.25  # in -2 ln likelihood: half a standard error
LONGEST_STEP = 4.0  # of an unknown, whose scale is about 1
LEAPS = 4.0, 1.0  # beyond an end, at which other valleys are sought
MAX_STEPS = 24  # of one walk, which take a logarithm across its whole range twice
STEP_ITERATIONS = 30  # of the descent in one step
STEP_DEVIANCE = 0.02  # its tolerance, in -2 ln likelihood
MAX_ITERATIONS = 3000  # of all descents
AXIS_ITERATIONS = 12  # that it takes at least to trace one part
WORK_LIMIT = 15 * 10**7  # rows · (nodes + 2)² · unknowns in all descents, or about half a second
SUMMARY_ROWS = 100  # an iteration on one experiment's summary costs as much as a pass over so many


def plateau_height(quantile: float) -> float:
    """Returns the quantile of χ² with two degrees of freedom that is as rare as so many standard
    errors to either side.

    Where a part can vanish, the one beside it loses its meaning, and the fit is free to trace the
    noise with both. The likelihood ratio against such a plateau then has that distribution."""
    return -2 * math.log(math.erfc(quantile / math.sqrt(2)) + 1e-300)


class _Axis(NamedTuple):
    """The unknown behind one of the reported values."""

    column: int  # among the reported values
    place: int  # in the criterion's table
    sign: int  # of the value's derivative by the unknown
    deviation: float  # its linearised standard error
    noise: float  # the rise of the cost that is worth 1 in -2 ln likelihood
    is_curved: bool  # its interval is so wide that the cost may be no parabola over it


class _Walk(NamedTuple):
    """The points of a profile along an axis, in one direction."""

    axis: _Axis
    side: int
    points: list[Point]
    ending: Ending


@dataclass
class Profiler:
    """Traces the profiles about a fit, within a budget of iterations."""

    fit: Fit
    axes: list[_Axis]
    height: float  # in -2 ln likelihood, up to which a point is good
    iterations: int  # that are left
    points: list[Point]  # all that were met
    best: Point
    walks: list[_Walk] = field(default_factory=list)

    @classmethod
    def of(cls, fit: Fit, errors: StandardErrors, data: Compressed) -> "Profiler | None":
        """Returns the profiler of a fit, or None if the linearisation will do or a profile would
        take too long."""
        family, criterion, axes = fit.family, fit.criterion, []
        count = len(family.reported.fitted)
        if (
            variances := errors.covariance.diagonal()[:count]
        ).max() < policy.CURVED_LOG_DEVIATION**2:
            return None
        for column, gradient in enumerate(family.gradients(fit.values).T[:count]):
            if slope := gradient[k := np.abs(gradient).argmax()]:  # or else it is known, or open
                place, deviation = criterion.model_places[k], math.sqrt(abs(variances[column]))
                is_curved = (
                    deviation > policy.CURVED_LOG_DEVIATION and place < criterion.table.nonlinear
                )
                about = int(np.sign(slope)), deviation / abs(slope), errors.noise_levels[column]
                axes.append(_Axis(column, int(place), *about, bool(is_curved)))
        # One that has no linearised limits is loose for all to see, so it can wait.
        axes.sort(key=lambda axis: axis.deviation > policy.UNBOUNDED_LOG_DEVIATION)
        rows = data.rows if criterion.passes_over_rows else SUMMARY_ROWS * len(data.runs)
        work = rows * (fit.order + 2) ** 2 * criterion.table.size
        iterations = min(WORK_LIMIT // work, MAX_ITERATIONS)
        if not 0 < AXIS_ITERATIONS * sum(axis.is_curved for axis in axes) <= iterations:
            return None
        height = plateau_height(core.student_quantile(errors.freedom, 0.95))
        return cls(fit, axes, height, iterations, [fit.point], fit.point)

    def explore(self, others: list[Fit]) -> None:
        """Traces each doubtful axis both ways, from the fit and from the optima near `others`.

        Where a part can vanish, any of its neighbours can often vanish in its place, and each such
        valley gives other ends. So the ends are then also tried from afar."""
        table, noise = self.fit.criterion.table, min(axis.noise for axis in self.axes)
        for other in others:
            self._descend([table.vector(other.values)], [], noise)
        self._trace()
        starts = self.fit.family.starts(np.random.default_rng(0))  # whatever the user's seed
        for distance, axis, side in product(LEAPS, self.axes, (-1, 1)):
            if self._has_plateau and self.iterations > 0 and not self._is_open(axis, side):
                self._leap(axis, side * distance, next(starts))
                self._trace()

    def _trace(self) -> None:
        """Walks along each axis that needs it, until none does.

        One walk often shows that another ended in a side valley, or that a part is looser than it
        seemed. So an axis is taken up again whenever a good point lies beyond its end."""
        count = -1
        while count < len(self.walks):
            count = len(self.walks)
            for axis, side in product(self.axes, (-1, 1)):
                if self.iterations > 0 and self._needs_a_walk(axis, side):
                    self.walks.append(self._walk(axis, side))

    @property
    def has_improved(self) -> bool:
        """Says whether a point is better than the fit by more than fits that are compared may
        be."""
        noise = max(axis.noise for axis in self.axes)
        return self.best.cost < self.fit.cost - policy.ROUGH_DEVIANCE * noise

    def profile(self, gain_unit: Array) -> Profile:
        """Returns the traces in the user's units."""
        family, least = self.fit.family, self.best.cost

        def trace(walk: _Walk) -> Trace:
            """Returns the heights, the parts and the gains along a walk."""
            values = [self.fit.criterion.values(point) for point in walk.points]
            return Trace(
                walk.axis.column,
                walk.side * walk.axis.sign,
                np.array([(point.cost - least) / walk.axis.noise for point in walk.points]),
                np.array([family.part_values(each) for each in values]),
                np.array([family.dynamics(each).gains * gain_unit for each in values]),
                walk.ending,
            )

        whole = {(x.axis, x.side) for x in self.walks if x.ending != "lost" and self.iterations > 0}
        traced = [x.column for x in self.axes if {(x, -1), (x, 1)} <= whole]
        noise_levels = np.zeros(len(family.reported.fitted))
        noise_levels[[x.column for x in self.axes]] = [x.noise for x in self.axes]
        return Profile(tuple(map(trace, self.walks)), tuple(traced), noise_levels)

    def _good(self, axis: _Axis, points: list[Point], height: float = 0) -> list[Point]:
        """Returns the points up to a `height`, or else those against which the odds are not
        significant."""
        highest = self.best.cost + (height or self.height) * axis.noise
        return [point for point in points if point.cost <= highest]

    def _outermost(self, axis: _Axis, side: int, height: float = 0) -> Point:
        """Returns the good point that lies furthest to this side."""
        good = self._good(axis, self.points, height)
        return max(good, key=lambda point: side * point.x[axis.place])

    def _walks(self, axis: _Axis, side: int) -> list[_Walk]:
        """Returns the walks so far along an axis to this side."""
        return [x for x in self.walks if x.axis is axis and x.side == side]

    def _is_open(self, axis: _Axis, side: int) -> bool:
        """Says whether a walk has found no end to this side."""
        return any(map(self._ends_open, self._walks(axis, side)))

    @property
    def _has_plateau(self) -> bool:
        """Says whether some part has an open end."""
        return any(map(self._ends_open, self.walks))

    def _ends_open(self, walk: _Walk) -> bool:
        """Says whether a walk has levelled off at a good point."""
        return walk.ending == "open" and bool(self._good(walk.axis, walk.points[-1:]))

    def _needs_a_walk(self, axis: _Axis, side: int) -> bool:
        """Says whether an end of an axis is in doubt."""
        k = axis.place
        if not (walks := self._walks(axis, side)):
            moves = (abs(x.x[k] - self.fit.point.x[k]) for x in self._good(axis, self.points))
            return axis.is_curved or max(moves) > policy.DISAGREEMENT_Z * axis.deviation
        if self._is_open(axis, side):
            return False
        walked = [x for walk in walks for x in walk.points[:1] + self._good(axis, walk.points)]
        gap = side * self._outermost(axis, side).x[k] - max(side * x.x[k] for x in walked)
        return bool(gap > policy.DISTINCT_LOG_DISTANCE)

    def _walk(self, axis: _Axis, side: int) -> _Walk:
        """Pulls an unknown to one side, until the cost has risen enough or it has no more
        effect. The first walk starts from the valley's floor, so that it crosses every level."""
        start = self._outermost(axis, side, 0 if self._walks(axis, side) else FLOOR)
        table, k, points = self.fit.criterion.table, axis.place, [start]
        limit = (table.highest if side > 0 else table.lowest)[k]
        step = min(2 * axis.deviation, 1.0) if start is self.fit.point else 1.0
        slope, tangent = 0.0, np.zeros(table.size)
        for _ in range(MAX_STEPS):
            last = points[-1]
            if last.cost > self.best.cost + policy.PROFILE_OVERSHOOT * self.height * axis.noise:
                return _Walk(axis, side, points, "high")
            if side * (limit - last.x[k]) < 1e-6 or self._has_levelled_off(axis, side, points):
                return _Walk(axis, side, points, "open")
            if self.iterations <= 0:
                return _Walk(axis, side, points, "lost")
            ahead = np.clip(last.x + step * tangent, table.lowest, table.highest)
            spring = _spring(axis, last.x[k], side * step, slope)
            point = self._descend([last.x, ahead][: 1 + tangent.any()], [spring], axis.noise)
            if (moved := side * (point.x[k] - last.x[k])) <= 0 or point.cost == math.inf:
                step /= 2
                continue
            points.append(point)
            before, slope = slope, max(2 * spring.weight * side * (spring.low[0] - point.x[k]), 0)
            rise, curvature = RISE * axis.noise, max(slope - before, 0) / moved
            reach = 2 * rise / (slope + math.sqrt(slope**2 + 2 * curvature * rise) + 1e-300)
            step = min(reach, 2 * step, LONGEST_STEP)
            tangent = (point.x - last.x) / moved
        return _Walk(axis, side, points, "open" if step == LONGEST_STEP else "lost")

    def _has_levelled_off(self, axis: _Axis, side: int, points: list[Point]) -> bool:
        """Says whether a walk has left the other unknowns far behind, and no longer climbs."""
        if len(points) < 2:
            return False
        (before, last), k, places = points[-2:], axis.place, self.fit.criterion.model_places
        usual = last.x.copy()
        usual[places] = self.fit.family.clipped(last.x[places])
        slope = (last.cost - before.cost) / abs(last.x[k] - before.x[k])
        is_far = side * (last.x[k] - usual[k]) > LONGEST_STEP
        return bool(is_far and slope < STEP_DEVIANCE * axis.noise)

    def _leap(self, axis: _Axis, distance: float, start: Array) -> None:
        """Seeks a good point at this `distance` beyond an end, from a `start` of the family."""
        criterion, end = self.fit.criterion, self._outermost(axis, 1 if distance > 0 else -1)
        table, k = criterion.table, axis.place
        x = table.vector(criterion.values(end) | self.fit.family.table.values(start))
        x[k] = np.clip(end.x[k] + distance, table.lowest[k], table.highest[k])
        spring = Prior.known(k, x[k], min(LEAPS) / 2)._replace(weight=axis.noise)
        self._descend([x], [spring], axis.noise)

    def _descend(self, starts: list[Array], springs: list[Prior], noise: float) -> Point:
        """Minimises the cost with the `springs`, from the best of the `starts`, and keeps and
        returns that point. Its cost is without them, and infinite if the family finds it
        implausible."""
        beat()
        criterion, family = self.fit.criterion, self.fit.family
        solver = criterion.solver_with(springs)
        start = min((solver.evaluate(x, [], False, False) for x in starts), key=lambda x: x.cost)
        found, descent = solver.descend(start, Stopping(STEP_ITERATIONS, 0, STEP_DEVIANCE * noise))
        self.iterations -= len(descent.history) + len(starts)
        pull = sum(x.weight * float(np.sum(x.residuals(found.x) ** 2)) for x in springs)
        point = Point(found.x, found.cost - pull, found.own)
        is_sound = math.isfinite(point.cost) and family.is_plausible(criterion.values(point))
        if not is_sound and family.is_plausible(self.fit.values):
            return point._replace(cost=math.inf)
        self.points.append(point)
        self.best = point if point.cost < self.best.cost else self.best
        return point


def _spring(axis: _Axis, start: float, step: float, slope: float) -> Prior:
    """Returns the prior that would move an unknown by one `step`, if the profile kept its `slope`
    in that direction."""
    weight = 2 * RISE * axis.noise / step**2
    anchor = start + step + math.copysign(slope / (2 * weight), step)
    return Prior.independent([axis.place], (anchor, anchor), 1)._replace(weight=weight)
