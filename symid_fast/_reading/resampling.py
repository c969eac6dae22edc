"""A joined file's signals, on the times of the first file."""

from itertools import pairwise

import numpy as np

from .._base.checks import Array
from .._data.clock import typical_step
from .counters import LARGE


def inputs(
    own: Array, values: Array, runs: list[slice], step: float, hold: str, t: Array, is_total: bool
) -> Array:
    """Returns an input at the times `t`, with NaN outside the `runs` of its `own` rows. It is the
    mean over the time that each row stands for, but a running total is taken at the row's time. One
    that rises over a hole no more than in a usual step is known within it."""
    if is_total and len(runs) > 1:
        large = np.quantile(rises := np.abs(np.diff(values)), LARGE)
        cuts = [0, *(x.start for x in runs[1:] if rises[x.start - 1] > large), len(own)]
        runs = [slice(*pair) for pair in pairwise(cuts)]
    usual, found = typical_step(t), np.full(len(t), np.nan)
    if is_total or (hold == "linear" and step > 0.9 * usual):
        for run in runs:
            rows = slice(t.searchsorted(own[run.start]), t.searchsorted(own[run.stop - 1], "right"))
            found[rows] = np.interp(t[rows], own[run], values[run])
        return found
    edges = (
        _edges(t, usual, hold) if hold != "linear" else np.r_[t[0], t[:-1] + np.diff(t) / 2, t[-1]]
    )
    for run in runs:
        knots = _edges(own[run], step, hold)
        first, last = max(int(edges.searchsorted(knots[0])) - 1, 0), edges.searchsorted(knots[-1])
        heights = (values[run][:-1] + values[run][1:]) / 2 if hold == "linear" else values[run]
        if len(heights) and len(part := found[first:last]):
            np.fmax(part, _means(knots, heights, edges[first : last + 1], usual), out=part)
    return found


def _edges(t: Array, step: float, hold: str) -> Array:
    """Returns the times at which a signal with this hold turns, with a `step` for its outer row."""
    if hold == "linear":
        return t
    return np.append(t, t[-1] + step) if hold == "forward" else np.append(t[0] - step, t)


def _means(knots: Array, heights: Array, edges: Array, usual: float) -> Array:
    """Returns the means of a staircase between successive `edges`. A step that it covers less than
    half of gets NaN, but it need cover no more than one `usual` step."""
    inner = edges.clip(knots[0], knots[-1])
    areas = np.append(0, np.cumsum((heights - heights[0]) * np.diff(knots)))
    spans, slack = np.diff(inner), 1e-9 * usual
    first, last = (
        (knots.searchsorted(x) - 1).clip(0, len(heights) - 1)
        for x in (inner[:-1] + slack, inner[1:] - slack)
    )
    means = heights[0] + np.diff(np.interp(inner, knots, areas)) / np.maximum(spans, slack)
    means = np.where(last <= first, heights[first], means)  # exactly, so that "off" stays zero
    is_covered = 2 * spans >= np.minimum(np.diff(edges), 2 * usual)
    is_covered &= (inner[:-1] <= edges[1:]) & (inner[1:] >= edges[:-1])
    return np.asarray(np.where(is_covered, means, np.nan))


def readings(own: Array, values: Array, t: Array) -> Array:
    """Returns an output's readings at the times `t`. An output is not held. A row takes the nearest
    reading, if it is the row nearest to that."""
    own, values, found = own[values == values], values[values == values], np.full(len(t), np.nan)
    rows = np.rint(np.interp(own, t, np.arange(len(t)))).astype(int)
    order = np.argsort(-(gaps := np.abs(own - t[rows])), kind="stable")
    order = order[gaps[order] <= typical_step(t) / 2]
    found[rows[order]] = values[order]
    return found
