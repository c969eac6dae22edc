"""The answers at the ends of a variation, which the intervals are to hold."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._data.record import clock_of, rows_of
from ..._methods import policy
from ..._methods.variation import Answers, Moment, Variation, Varied
from .blocks import Blocks
from .movable import Movable
from .refit import Refit
from .search import Hypothesis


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


def described(refits: list[Refit], found: Hypothesis, tested: Movable) -> Variation:
    """Describes the best of the refits of what was `found`, and the others beside it. They may have
    begun from another model than the one that was `tested`."""
    best, fitted = refits[0], tested.answers(np.zeros(len(tested.is_free)))
    (varied, reach), *others = (_described(refit, fitted) for refit in refits)
    fall = max(best.search.falls(found.terms))
    blocks, runner_up = best.search.blocks, found.runner_up
    level = runner_up and runner_up.pattern.level
    return Variation(
        varied,
        tuple(each[0] for each, _ in others),
        reach + tuple(x for _, own in others for x in own),
        fall * policy.EXPLAINED_SHARE > 1,
        runner_up and ("" if level is None else blocks.levels[level].name),
    )


def _described(refit: Refit, fitted: Answers) -> tuple[tuple[Varied, ...], tuple[Answers, ...]]:
    """Returns what varies, with the largest move first, and the answers that intervals are to
    hold."""
    blocks, varied, reach = refit.search.blocks, [], []
    for k, ((edge, level), quantities, *_) in enumerate(refit.terms):
        first, last = (_End.of(refit, shares) for shares in _shares(refit, k))
        reach += _reach(blocks.model, fitted, first, last)
        moves = np.array([first.move, last.move])
        sizes = np.abs(np.diff(np.log(np.maximum(1 + moves, policy.LEAST_SHARE)), axis=0)[0])
        if blocks.model.case.support.parts:
            quantities = quantities[np.argsort(-sizes[quantities])]
        varied.append(
            Varied(
                tuple(map(blocks.model.quantity, quantities)),
                blocks.model.answers(first.move),
                blocks.model.answers(last.move),
                moves[:, quantities],
                None if edge is None else moment_at(blocks, edge),
                None if level is None else blocks.levels[level],
                _sure(blocks.model, first, last),
            )
        )
    if len(refit.terms) > 1:
        whole = (_End.of(refit, np.full(len(refit.terms), share)) for share in (0.0, 1.0))
        reach += _reach(blocks.model, fitted, *whole)
    return tuple(varied), tuple(reach)


def _margin(slopes: Array, covariance: Array) -> Array:
    """Returns the half widths of the intervals of answers with these slopes by the coefficients."""
    return policy.SIGNIFICANT_Z * np.sqrt(np.abs(np.sum(slopes @ covariance * slopes, axis=1)))


def _sure(model: Movable, first: _End, last: _End) -> Answers:
    """Returns the answers at the last end, or at the first unless they differ significantly. An
    offset is judged at the inputs' means, so that no zero point matters."""
    before, after = model.answers(first.move), model.answers(last.move)

    def shifted(flat: Array, inputs: Array) -> Array:
        """Returns flat answers whose offsets are taken at these inputs."""
        found = before.from_flat(flat.copy())
        found.direct[:, -1] += found.gains @ inputs
        return found.flat()

    ends = [shifted(x.flat(), model.means) for x in (before, after)]
    gradients = np.array([shifted(x, model.means) for x in model.gradients])
    margin = _margin(gradients.T @ (last.mapping - first.mapping), first.covariance)
    with np.errstate(invalid="ignore"):  # of open resistors
        told = np.where(np.abs(ends[1] - ends[0]) > margin, ends[1], ends[0])
    return before.from_flat(shifted(told, -model.means))


def moment_at(blocks: Blocks, edge: float) -> Moment:
    """Returns the moment at an edge, or the beginning of an experiment within a block of it. Beyond
    the rows at hand, they count as evenly spaced."""
    case, row = blocks.model.case, blocks.row_at(edge)
    untested = case.support.untested
    assert untested
    near = range(blocks.row_at(edge - 1), blocks.row_at(edge + 1))
    row = next((first for first in accumulate(untested.rows[:-1]) if first in near), row)
    k = min(int(np.cumsum(untested.rows).searchsorted(row, "right")), len(untested.rows) - 1)
    record, own = case.support.records[k], row - sum(untested.rows[:k])
    known = min(own, len(record) - 1)
    later = (own - known) * untested.durations[k] / untested.rows[k]
    time = float(rows_of(record, known, known + 1).t[0]) + later
    return Moment(row, k, time, clock_of(record).origin, is_between=bool(k and not own))


def _shares(refit: Refit, k: int) -> Array:
    """Returns how far each term has come at the two ends of term k, as ends by terms."""
    if not refit.hypothesis.is_a_change:
        return np.array([[-0.5], [0.5]])
    patterns, count = [term.pattern for term in refit.hypothesis.terms], refit.search.count
    edge = patterns[k].edge
    blocks = [0 if edge is None else min(int(edge), count - 1)] * 2
    found = np.transpose([pattern.course(count)[blocks] for pattern in patterns])
    found[:, k] = 0, 1
    return found


def _reach(model: Movable, fitted: Answers, first: _End, last: _End) -> list[Answers]:
    """Returns the answers at both ends, each less and plus a margin for its own error.

    Means over blocks say little of fast parts, and the fit knows those better. So an answer stays
    as fitted unless it differs significantly from that, or from the other end."""

    def margin(mapping: Array) -> Array:
        """Returns the half width of the interval of each answer's change along a mapping."""
        return _margin(model.gradients.T @ mapping, first.covariance)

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
