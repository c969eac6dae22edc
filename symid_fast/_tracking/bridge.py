"""The answers of windows that lie between two overlapping ones, which were examined in full.

Such a window has no row of its own. So it needs no search for spikes, and its residuals have the
colour that its neighbours' have. It gets its own descent and its own information matrix, since its
inputs may be richer or poorer than theirs. From the neighbours it takes only the ratio of each
interval's width to the plain standard error. See docs/methods/intervals.md.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base.caching import cached_property
from .._base.checks import Array
from .._base.errors import DataError, FitError
from .._data.record import with_parts
from .._data.spikes import NONE, Readings
from .._diagnosis import resolution
from .._diagnosis.case import Case
from .._diagnosis.intervals import usual_intervals
from .._diagnosis.quantities import quantities
from .._methods import policy
from .._methods.dataset import Dataset
from .._methods.inference.fit import Fit
from .._methods.settings import Settings
from .._methods.warm import Start
from .answer import CODES, NOTHING, Answer
from .follower import Examined
from .spans import Span

DIFFERENCE = 1e-6  # of an unknown, over which the slopes are taken
POORER = 2.0  # times the piers' standard errors: a window with larger ones may have findings
LEVEL = 4.0  # Two estimates of a width, of four degrees of freedom each, differ more in 2 %.
NULL = 1e-11  # of the largest eigenvalue of a scaled information matrix: what is no information
SIDES = np.array([[-1], [1]])  # of the lower and the upper limit
ROUNDING = 1e-8  # of a quantity
LINEAR = "feedthrough", "offset"  # the kinds of quantity in which the response is linear


class Minimum(NamedTuple):
    """What a descent alone says of a window."""

    x: Array  # the family's unknowns
    information: Array  # on those
    variance: float  # of the residuals

    @classmethod
    def of(cls, fit: Fit) -> "Minimum":
        """Returns the minimum at which a fit ended."""
        places, (information, variance) = fit.criterion.model_places, fit.criterion.if_white(fit)
        return cls(fit.family.table.vector(fit.values), information[places][:, places], variance)


@dataclass(frozen=True)
class Pier:
    """A window that was examined in full and found sound, so that a bridge can rest on it."""

    window: Span
    answer: Answer
    case: Case
    start: Start

    @classmethod
    def of(cls, window: Span, examined: Examined) -> "Pier | None":
        """Returns the pier of an examined window, or None if it is not sound. A network that
        varies has none, since its gains follow its window's factors as well as its unknowns."""
        if not examined.sound:
            return None
        case, solution = examined.sound
        assert solution.fit
        if solution.fit.family.is_stepped:
            return None
        return cls(window, examined.answer, case, Start(solution, solution.fit))

    @cached_property
    def minimum(self) -> Minimum:
        """Returns the minimum of the window's fit."""
        return Minimum.of(self.start.fit)

    @cached_property
    def numbers(self) -> Array:
        """Returns the values, the lower limits and the upper ones, as three rows."""
        return np.array([(x.value, x.lower, x.upper) for x in self.answer.quantities]).T

    @cached_property
    def slopes(self) -> "Slopes":
        """Returns the derivatives of the quantities at the window's fit."""
        return Slopes.at(self)

    @property
    def spikes(self) -> Readings:
        """Returns the readings that the fit left out, by their rows in the whole stream."""
        found = self.case.support.outliers
        return Readings(found.rows + self.window.first_row, found.outputs) if found else NONE


class Slopes(NamedTuple):
    """The derivatives of all quantities by the family's unknowns, at one window."""

    values: Array
    derivatives: Array  # quantities by unknowns

    @classmethod
    def at(cls, pier: Pier) -> "Slopes":
        """Takes the derivatives at a pier, by forward differences."""
        (solution, fit), x = pier.start, pier.minimum.x
        intervals = usual_intervals(pier.case)

        def values_at(point: Array) -> list[float]:
            """Returns the quantities of the model with these unknowns."""
            moved = solution.problem.held(fit.family, point, solution.structure)
            model = solution.with_fit(solution.problem, moved).in_user_units[0]
            family, named = fit.family, {}
            if family.has_parts:
                named = family.reported.named(family.part_values(moved.values))
            estimate = replace(pier.case.estimate, model=model)
            return [each.value for each in quantities(estimate, intervals, named)]

        here, *near = map(values_at, [x, *(x + DIFFERENCE * np.eye(len(x)))])
        with np.errstate(invalid="ignore"):  # of a gain that is infinite
            return cls(np.array(here), np.nan_to_num(np.subtract(near, here).T / DIFFERENCE))


class Bridge:
    """Answers for the windows between two piers. A quantity whose sign is sure at both is taken by
    the logarithm of its size, with that sign, unless the response is linear in it."""

    def __init__(self, first: Pier, last: Pier, slopes: Slopes) -> None:
        self.slopes, self._piers, self._start = slopes, (first, last), first.start
        numbers = np.array([first.numbers, last.numbers])
        self._is_log = np.all(numbers * slopes.values > 0, axis=(0, 1))
        self._is_log &= [x.topic[0] not in LINEAR for x in first.answer.quantities]
        self._signs = np.sign(slopes.values)
        units = np.where(self._is_log, np.abs(slopes.values), 1)
        self._derivatives = slopes.derivatives / units[:, None]
        self._directions = _informed_directions(first.minimum.information)
        self._change = self._distance(first.numbers[0], last.numbers[0])
        self._errors = np.array([self._standard_errors(x.minimum) for x in self._piers])
        self._widths = np.array([self._distance(x[0], x[1:]) for x in numbers])  # below and above
        self._ratios = self._widths / self._errors[:, None]

    @classmethod
    def of(cls, first: Pier, last: Pier, slopes: Slopes | None) -> "Bridge | None":
        """Returns the bridge between two piers, or None if they differ too much. The `slopes` of an
        earlier bridge are kept as long as they lead from one pier to the other."""
        if not (_kind(first) == _kind(last) and first.start.has_led_to(last.start.solution)):
            return None
        try:
            with np.errstate(all="ignore"):  # of limits that are infinite
                bridge = cls(first, last, slopes or last.slopes)
                if slopes and not bridge._is_straight:
                    bridge = cls(first, last, last.slopes)
                return bridge if bridge._is_straight and bridge._is_level else None
        except np.linalg.LinAlgError:
            return None

    @property
    def _is_straight(self) -> bool:
        """Says whether the slopes give the change from pier to pier to a quarter of each interval's
        width. Along the chord, what they miss is then a quarter of that at most."""
        first, last = (pier.minimum.x for pier in self._piers)
        miss = self._change - self._derivatives @ (last - first)
        return not np.any(np.abs(miss) > self._least_width / 4)

    @property
    def _is_level(self) -> bool:
        """Says whether the piers agree on how much wider an interval is than its standard error."""
        first, last = np.abs(self._ratios)
        return not np.any((first > LEVEL * last) | (last > LEVEL * first))

    @cached_property
    def _least_width(self) -> Array:
        """Returns the width of each quantity's narrower interval."""
        return np.asarray(np.diff(self._widths, axis=1).min(axis=0)[0] + self._rounding)

    @cached_property
    def _rounding(self) -> Array:
        """Returns the least change of each quantity that is not rounding."""
        return ROUNDING * np.where(self._is_log, 1, np.abs(self.slopes.values) + 1e-300)

    def answer(self, window: Span, settings: Settings) -> Answer | None:
        """Returns the answer of the next window, or None if it is unlike the piers."""
        first, last = self._piers
        spikes = first.spikes.followed_by(last.spikes, 0).within(
            window.first_row, window.first_row + len(window.rows)
        )
        rows = with_parts(window.rows, y=spikes.removed_from(window.rows.y))
        try:
            fit = self._start.descended(Dataset.of(rows), settings)
            errors = self._standard_errors(own := Minimum.of(fit))
        except (DataError, FitError, np.linalg.LinAlgError):
            return None
        share = (window.start - first.window.start) / (last.window.start - first.window.start)
        chord = (1 - share) * first.minimum.x + share * last.minimum.x
        moves = self._derivatives @ (own.x - chord)
        usual = max(first.minimum.variance, last.minimum.variance)
        if not (
            fit.converged
            and own.variance <= policy.FAR_BETTER_RATIO * usual
            and np.all(errors <= POORER * self._errors.max(axis=0))
            and not np.any(np.abs(moves) > np.abs(self._change) + self._least_width)
        ):
            return None
        self._start = self._start._replace(fit=fit)
        values = self._moved(first.numbers[0], share * self._change + moves)
        # Its rows are the piers' in these shares, and so is the spectrum of its residuals.
        ratios = np.sqrt((1 - share) * self._ratios[0] ** 2 + share * self._ratios[1] ** 2)
        numbers = np.vstack([values, self._moved(values, SIDES * ratios * errors)]).T.tolist()
        found = [
            x._replace(value=value, lower=lower, upper=upper)
            for x, (value, lower, upper) in zip(first.answer.quantities, numbers, strict=True)
        ]
        codes = {*_kind(first)[0], *resolution.codes_of(found, first.case)}
        codes |= {"outliers"} if spikes.size else set()
        answer = Answer(found, tuple(x for x in CODES if x in codes), NOTHING.squares)
        return None if answer.loose - first.answer.loose - last.answer.loose else answer

    def _standard_errors(self, minimum: Minimum) -> Array:
        """Returns the plain standard error of each quantity at a minimum."""
        directions = self._directions
        factor = np.linalg.cholesky(directions.T @ minimum.information @ directions)
        whitened = np.linalg.solve(factor, (self._derivatives @ directions).T)
        return np.asarray(np.sqrt(np.square(whitened).sum(axis=0)) + self._rounding)

    def _distance(self, origins: Array, ends: Array) -> Array:
        """Returns how far each quantity moves from its origin to its end."""
        moves = np.where(self._is_log, self._signs * np.log(ends / origins), ends - origins)
        return np.where(ends == origins, 0, moves)

    def _moved(self, origins: Array, moves: Array) -> Array:
        """Returns the quantities at these distances from their origins."""
        factors = np.exp(np.where(self._is_log, self._signs * moves, 0))
        return np.where(self._is_log, origins * factors, origins + moves)


def _kind(pier: Pier) -> tuple[set[str], list[str]]:
    """Returns what two piers must share: the findings that a window between them cannot work out
    for itself, and their quantities."""
    own = {"outliers", *resolution.BY_INTERVALS}
    return {*pier.answer.codes} - own, [x.name for x in pier.answer.quantities]


def _informed_directions(information: Array) -> Array:
    """Returns columns that span the unknowns, but for directions that change no response."""
    sizes = np.sqrt(information.diagonal())
    scales = 1 / np.where(sizes > 0, sizes, np.inf)
    values, vectors = np.linalg.eigh(information * np.outer(scales, scales))
    return np.asarray(scales[:, None] * vectors[:, values > NULL * values[-1]])
