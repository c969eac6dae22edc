"""A regression of each node's slope on the readings, from which a graph's fit starts.

Noise in the regressors biases it, by some per cent where every node is driven and by far more where
few are. It only has to bring the descent near.
"""

from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from .family import Graph, Indices, Kind, Mask
from .rows import Rows

WINDOWS_PER_REGRESSOR = 5  # at least, which limits their width


class Regression(NamedTuple):
    """Holds dx/dt = -rates s, laid out as the balance is, with a further row and column of zeros.
    An entry that was not estimated has a precision of zero."""

    rates: Array
    precisions: Array


def regression(graph: Graph, rows: Rows) -> Regression:
    """Regresses on means over triangular windows, about as wide as a node's time constant. Those
    keep the signal and average the noise. A first regression on single steps finds that width."""
    y, regressors = bridged(rows), len(graph.read) + rows.m + 1
    rough = _regressed(graph, _windows(rows, y, 1, most=4 * regressors + 200))
    typical = np.median(rough.rates.diagonal()[graph.read]) * rows.dt
    widest = min(len(y) / (WINDOWS_PER_REGRESSOR * regressors), rows.duration / rows.dt / 8)
    width = min(1 / max(typical, 1e-9), widest)
    return _regressed(graph, _windows(rows, y, max(round(width), 1), most=len(y)))


def bridged(rows: Rows) -> Array:
    """Returns the outputs with straight lines across their gaps."""
    y = rows.y.copy() if rows.counts.min() < len(rows.y) else rows.y
    for o in np.flatnonzero(rows.counts < len(y)):
        for own in (y[experiment, o] for experiment in rows.experiments):
            read = np.flatnonzero(own == own)
            own[:] = np.interp(np.arange(len(own)), read, own[read]) if len(read) else 0
    return y


def _windows(rows: Rows, y: Array, width: int, most: int) -> Array:
    """Returns [y u 1 dy/dt] for each window, from at most so many rows of each experiment. Windows
    with a long gap hardly count, unless nearly all have one."""
    rising, found, inputs = (np.arange(width) + 0.5) / width**2, [], rows.mean_inputs()
    is_doubtful = np.asarray(rows.in_long_gap.any(axis=1))
    for own in rows.experiments:
        blocks = (min(own.stop - own.start, most) - 1) // width
        now, then = (slice(own.start + k, own.start + k + blocks * width) for k in (0, 1))
        steps = np.hstack([(y[now] + y[then]) / 2, inputs[now], (y[then] - y[now]) / rows.dt])
        steps = steps.reshape(blocks, width, steps.shape[1])
        doubts = (is_doubtful[now] | is_doubtful[then]).reshape(blocks, width).sum(axis=1) > 0
        found.append(rising @ steps[:-1] + rising[::-1] @ steps[1:])
        found[-1][doubts[:-1] | doubts[1:]] *= 0.01
    return np.vstack(found)


def _regressors(graph: Graph) -> tuple[Indices, Indices, Mask]:
    """Returns the signal in each column of a window before the slopes, the columns that are common
    to all nodes, and for each output the further ones that flow into its node."""
    signals = np.r_[graph.read, graph.columns.inputs.start : graph.columns.zero]
    kinds = graph.kinds[graph.part_of]
    is_common = np.isin(
        signals, [*graph.read, *graph.branches[kinds == Kind.LEAK, 3], graph.columns.one]
    )
    flowing = graph.branches[np.isin(kinds, (Kind.COUPLING, Kind.SOURCE))]
    reaches = np.zeros((graph.n, graph.columns.zero), bool)
    reaches[flowing[:, 1], flowing[:, 2]] = True
    return signals, np.flatnonzero(is_common), reaches[np.ix_(graph.read, signals)] & ~is_common


def _regressed(graph: Graph, windows: Array) -> Regression:
    """Regresses each slope on the common columns, and then on what those leave of its own. Nodes
    with equally many columns of their own are solved together."""
    (signals, common, is_own), gram = _regressors(graph), windows.T @ windows
    gram += np.diag(1e-9 * gram.diagonal() + 1e-100)
    inverse = np.linalg.inv(gram[np.ix_(common, common)])
    on_common = inverse @ gram[common]
    left, counts = gram - gram[:, common] @ on_common, is_own.sum(axis=1)
    found = Regression(*np.zeros((2, graph.n + 1, graph.columns.zero + 1)))
    for count in np.unique(counts).tolist():
        outputs = np.flatnonzero(counts == count)
        nodes, slopes = graph.read[outputs, None], len(signals) + outputs
        own = np.nonzero(is_own[outputs])[1].reshape(len(outputs), count)
        own_inverse = np.linalg.inv(left[own[:, :, None], own[:, None]])
        gains = np.einsum("oab,ob->oa", own_inverse, right := left[own, slopes[:, None]])
        through_own = np.einsum("coa,oa->oc", on_common[:, own], gains)
        found.rates[nodes, signals[own]] = -gains
        found.rates[nodes, signals[common]] = through_own - on_common[:, slopes].T
        squares = np.abs(left[slopes, slopes] - np.sum(gains * right, axis=1))[:, None]
        noise = squares / max(len(windows) - len(common) - count, 1)
        for columns, factors in (
            (own, np.diagonal(own_inverse, 0, 1, 2)),
            (common, inverse.diagonal()),
        ):
            found.precisions[nodes, signals[columns]] = 1 / (noise * np.abs(factors) + 1e-200)
    return found
