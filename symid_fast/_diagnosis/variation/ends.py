"""The answers at the ends of a variation, which the intervals are to hold."""

from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._data.record import clock_of, rows_of
from ..._methods import policy
from ..._methods.variation import Answers, Moment, Variation, Varied
from ..case import Case
from .movable import Movable
from .refit import Refit


class _End(NamedTuple):
    """One end of a variation."""

    move: Array
    mapping: Array  # from the coefficients
    covariance: Array  # of those

    @classmethod
    def of(cls, refit: Refit, shares: Array) -> "_End":
        """Returns the end where each term has come this share of its way."""
        mapping, regression = refit.mapping(shares), refit.hypothesis.regression
        return cls(mapping @ regression.coefficients, mapping, regression.covariance)


def described(refits: list[Refit], tested: Movable) -> Variation:
    """Describes the best of some refits, and the others beside it. They may have begun from
    another model than the one that was `tested`."""
    best, fitted = refits[0], tested.answers(np.zeros(len(tested.is_free)))
    (varied, reach), *others = (_described(refit, fitted) for refit in refits)
    fall = max(best.search.falls(best.hypothesis.terms))
    blocks, runner_up = best.search.blocks, best.runner_up
    level = runner_up and runner_up.pattern.level
    return Variation(
        varied,
        tuple(each[0] for each, _ in others),
        reach + tuple(x for _, own in others for x in own),
        fall * policy.EXPLAINED_SHARE > 1,
        runner_up and ("" if level is None else blocks.levels[level].name),
    )


def _described(refit: Refit, fitted: Answers) -> tuple[tuple[Varied, ...], tuple[Answers, ...]]:
    """Returns what varies, and the answers that intervals are to hold."""
    blocks, varied, reach = refit.search.blocks, [], []
    for k, ((edge, level), quantities, *_) in enumerate(refit.hypothesis.terms):
        first, last = (_End.of(refit, shares) for shares in _shares(refit, k))
        varied.append(
            Varied(
                tuple(blocks.model.named[k] for k in quantities),
                blocks.model.answers(first.move),
                blocks.model.answers(last.move),
                np.array([first.move[quantities], last.move[quantities]]),
                None if edge is None else _moment(blocks.model.case, blocks.row_at(edge)),
                None if level is None else blocks.levels[level],
            )
        )
        reach += _reach(blocks.model, fitted, first, last)
    return tuple(varied), tuple(reach)


def _moment(case: Case, row: int) -> Moment:
    """Returns the moment of a row. Beyond the rows at hand, they count as evenly spaced."""
    untested = case.support.untested
    assert untested
    k = min(int(np.cumsum(untested.rows).searchsorted(row, "right")), len(untested.rows) - 1)
    record, own = case.support.records[k], row - sum(untested.rows[:k])
    known = min(own, len(record) - 1)
    later = (own - known) * untested.durations[k] / untested.rows[k]
    return Moment(
        row, k, float(rows_of(record, known, known + 1).t[0]) + later, clock_of(record).origin
    )


def _shares(refit: Refit, k: int) -> Array:
    """Returns how far each term has come at the two ends of term k, as ends by terms."""
    if refit.level is not None:
        return np.array([[-0.5], [0.5]])
    patterns, count = [term.pattern for term in refit.hypothesis.terms], refit.search.count
    edge = patterns[k].edge
    blocks = [0, count - 1] if edge is None else [min(int(edge), count - 1)] * 2
    found = np.transpose([pattern.course(count)[blocks] for pattern in patterns])
    found[:, k] = 0, 1
    return found


def _reach(model: Movable, fitted: Answers, first: _End, last: _End) -> list[Answers]:
    """Returns the answers at both ends, each less and plus a margin for its own error.

    Means over blocks say little of fast parts, and the fit knows those better. So an answer stays
    as fitted unless it differs significantly from that, or from the other end."""

    def margin(mapping: Array) -> Array:
        """Returns the half width of the interval of each answer's change along a mapping."""
        slopes = model.gradients.T @ mapping
        return policy.SIGNIFICANT_Z * np.sqrt(
            np.abs(np.sum(slopes @ first.covariance * slopes, axis=1))
        )

    base = model.answers(0 * first.move)
    if len(base.time_constants) != len(fitted.time_constants):
        fitted = fitted._replace(time_constants=base.time_constants)
    own, ends = fitted.flat(), [model.answers(end.move).flat() for end in (first, last)]
    found = []
    with np.errstate(invalid="ignore", divide="ignore"):  # of open resistors
        change = np.abs(ends[1] - ends[0])
        differs = (change > margin(last.mapping - first.mapping)) | (own != base.flat())
        for end, values in zip((first, last), ends, strict=True):
            shift, spare = np.abs(values - own), margin(end.mapping)
            counts = differs | (shift > spare)
            spare = np.minimum(spare, np.fmax(change, shift)) + policy.CHANGE_ERROR * change
            spare = np.nan_to_num(spare, posinf=0)
            outwards = 1 + spare / np.abs(values)  # so that no margin changes a sign
            for limit in (
                values + np.copysign(spare, values),
                np.nan_to_num(values / outwards, posinf=np.inf),
            ):
                found.append(fitted.from_flat(np.where(counts, limit, own)))
    return found
