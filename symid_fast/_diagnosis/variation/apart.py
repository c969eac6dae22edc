"""Sudden changes of free modes, described by fitting the rows on each side apart.

Free modes have no parts, of which one could be said to have changed. And a change bends them
freely, so that even their number is wrong.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._methods import policy
from ..._methods.estimate import Estimate, posterior_of, support_of
from ..._methods.variation import Answers, Moment, Variation, Varied
from ..case import Case
from .candidates import Term
from .ends import moment_at
from .search import Search
from .sides import fitted_to, rows_between

MARGIN = 1.5  # blocks that are left out beside a change
OPEN_MARGIN = 1e3  # spreads of an output for each of an input: a gain so loose has no limits
CLOSE_SHARE = 1 / 8  # Of the record. Changes that are closer are taken for one.


class _Side(NamedTuple):
    """The answers of one side, with the half widths of their intervals."""

    answers: Answers
    margins: Answers  # those of the time constants are logarithmic
    squares: Array  # the mean squared errors of each output

    @classmethod
    def of(cls, estimate: Estimate) -> "_Side":
        """Returns the side that was fitted so. Offsets are not compared: they trade against
        gains."""
        case, found = Case(estimate), posterior_of(estimate)
        answers = case.answers
        direct = np.full(answers.direct.shape, np.inf)
        if found.direct:
            direct[:, :-1] = np.nan_to_num(found.direct.errors[:, :-1], nan=np.inf)
        errors = Answers(found.gains, direct, found.log_time_constants, answers.parts)
        margins = errors.from_flat(policy.SIGNIFICANT_Z * errors.flat())
        margins.gains[:] += np.abs(found.prior_shifts)
        margins.gains[margins.gains > OPEN_MARGIN * case.scaling.gain_unit] = np.inf
        return cls(answers, margins, case.error_shares * case.scaling.y_unit**2)

    @property
    def reach(self) -> list[Answers]:
        """Returns the answers at their lower and at their upper limits, where they have any."""
        (gains, direct, taus, parts), margins = self.answers, self.margins
        spare = margins.from_flat(np.nan_to_num(margins.flat(), posinf=0))
        factors = np.exp(np.minimum(spare.time_constants, policy.UNBOUNDED_LOG_DEVIATION))
        return [
            Answers(gains + k * spare.gains, direct + k * spare.direct, taus * factors**k, parts)
            for k in (-1, 1)
        ]

    def after(self, before: "_Side", moment: Moment) -> Varied:
        """Returns the change from the side `before`. It is sure of the answers that differ by more
        than both margins."""
        first, last = (
            x.answers._replace(time_constants=np.log(x.answers.time_constants)).flat()
            for x in (before, self)
        )
        differs = np.abs(last - first) > before.margins.flat() + self.margins.flat()
        sure = self.answers.from_flat(np.where(differs, self.answers.flat(), before.answers.flat()))
        return Varied((), before.answers, self.answers, np.empty((2, 0)), moment, sure=sure)


class Apart(NamedTuple):
    """What the sides' fits show."""

    variation: Variation
    fall: float  # the factor by which they cut some output's squared errors
    is_driven: bool  # some input varies on each side. Else a disturbance would look the same.

    @property
    def is_sure(self) -> bool:
        """Says whether some answer differs significantly between two sides."""
        return self.variation.varied[0].is_sure


def can_fit_apart(case: Case) -> bool:
    """Says whether the fit is of free modes without tables, with all of its rows to be tested."""
    untested = case.support.untested
    is_plain = not case.support.parts and case.operating_point is None
    return bool(is_plain and untested and not untested.runs)


def fitted_apart(search: Search, terms: list[Term]) -> Apart | None:
    """Returns what some sudden changes do, or None if a side cannot be fitted."""
    blocks, groups = search.blocks, _grouped(search, terms)
    case, bounds = blocks.model.case, []
    for group in groups:
        bounds += [min(group) - MARGIN, max(group) + MARGIN]
    rows = [0, *map(blocks.row_at, bounds), blocks.row_at(search.count)]
    ranges = list(map(range, rows[::2], rows[1::2]))
    if not (estimates := _alike(case, ranges)):
        return None
    sides = list(map(_Side.of, estimates))
    varied = [
        b.after(a, moment_at(blocks, group[0]))
        for (a, b), group in zip(pairwise(sides), groups, strict=True)
    ]
    told, units = [x for x in varied if x.is_sure], case.scaling.y_unit
    squares = np.average([x.squares for x in sides], axis=0, weights=list(map(len, ranges)))
    fall = best_fall = float(np.max(case.error_shares * units**2 / (squares + 1e-300)))
    if np.all(squares < (policy.EXPLAINED_SHARE * units) ** 2):  # what is left may be white noise
        best_fall = max(fall, *search.falls(tuple(terms)))
    explains_all = bool(told) and best_fall * policy.EXPLAINED_SHARE > 1
    reach = tuple(x for side in sides for x in side.reach)
    is_driven = all(support_of(x).spreads[: x.model.D.shape[1]].any() for x in estimates)
    return Apart(Variation(tuple(told or varied[:1]), (), reach, explains_all), fall, is_driven)


def _grouped(search: Search, terms: list[Term]) -> list[list[float]]:
    """Returns the edges in groups that lie close, in order. Each begins with its strongest."""
    groups: list[list[float]] = []
    for term in sorted(terms, key=lambda term: -max(search.falls((term,)))):
        edge = float(term.pattern.edge or 0)
        if near := [x for x in groups if abs(x[0] - edge) < CLOSE_SHARE * search.count]:
            near[0].append(edge)
        else:
            groups.append([edge])
    return sorted(groups)


def _alike(case: Case, ranges: list[range]) -> list[Estimate] | None:
    """Fits each range of rows with the structure that the longest calls for. A short one could not
    show a slow mode, and would seem sure without it."""
    longest = max(ranges, key=len)
    if not (main := fitted_to(case, rows_between(case, longest), longest.start)):
        return None
    structure = {"order": main.model.order, "feedthrough": bool(main.model.D.any())}
    found = [
        main if x is longest else fitted_to(case, rows_between(case, x), x.start, **structure)
        for x in ranges
    ]
    return [x for x in found if x] if all(found) else None
