"""Whether complex poles, which no symmetric system has, explain a record far better."""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from .._base.checks import Array
from .._base.native import System, core
from .._data.record import clock_of, rows_of, timing_of, with_parts
from .._methods import policy
from .._methods.paper.hankel import Factorisation, bridged
from .._methods.paper.subspace import Projection
from .._methods.scaling import Scaling
from .._models.eigenform import form_of
from .._models.response import acting
from .case import Case

ROWS = 4096


class Pair(NamedTuple):
    """Describes a pair of complex poles."""

    period: float
    damping: float


def resonance(case: Case) -> Pair | None:
    """Returns the least damped pair, if the record needs such pairs.

    A subspace method proposes poles. Its complex ones must halve the squared error that is left
    when the same number of real poles, with the same corner frequencies, are tried instead.
    """
    excerpt = case.scaling.record(max(case.first_rows, key=len))
    excerpt = rows_of(excerpt, 0, min(len(excerpt), ROWS))
    excerpt = with_parts(excerpt, u=acting(excerpt.u, clock_of(excerpt), timing_of(excerpt)).u)
    if not excerpt.input_names:  # a release is the response to a pulse
        excerpt = with_parts(excerpt, u=np.eye(len(excerpt), 1))
    (rows, m), p = excerpt.u.shape, excerpt.y.shape[1]
    horizon = min(20, rows // (4 * (m + p) + 2), 320 // (m + p))
    if not clock_of(excerpt).uniform or horizon < 3:
        return None
    unscaled = Scaling(np.zeros(m), np.ones(m), np.zeros(p), np.ones(p))
    projection = Projection.of(Factorisation.of([excerpt], unscaled, horizon, True), "moesp")
    y = bridged(excerpt, unscaled, 0, rows)[:, m:]
    own = np.exp(-(speeds := np.abs(form_of(case.model).rates) * excerpt.dt))
    known = np.vstack(
        [
            np.ones(rows),
            excerpt.u.T,
            np.exp(np.outer(-speeds, np.arange(rows)).clip(-50)),
            *_filtered(excerpt.u, own),
        ]
    )

    def error(poles: Array) -> float:
        design = np.vstack([known, *_filtered(excerpt.u, poles)])
        if 4 * len(design) > rows:
            return np.inf
        gram, sums = design @ design.T, design @ y
        steps = [core.least_squares(np.c_[gram, x], np.full(len(x), -np.inf)) for x in sums.T]
        return float(np.sum((y.T - steps @ design) ** 2))

    without_more = cache(lambda: error(np.empty(0, complex)))  # which no real poles make worse
    for order in range(2, min(9, (horizon - 1) * p + 1), 2):
        poles = np.linalg.eigvals(projection.shift(order)[0]).astype(complex)
        s = -np.log(poles[poles.imag > 0])
        s = (np.abs(s.real) + 1j * s.imag)[np.abs(s.real) < policy.MAX_DAMPING_RATIO * np.abs(s)]
        if not s.size:
            continue
        to_beat = policy.RESONANCE_ERROR_RATIO * (error(np.exp(-s)) + 1e-12 * y.size)
        if to_beat >= without_more():
            continue
        if to_beat < error(np.exp(-np.abs(np.r_[0.7 * s, 1.4 * s]))):
            pair = s[np.argmin(s.real / np.abs(s))]
            return Pair(
                float(2 * np.pi * excerpt.dt / abs(pair.imag)), float(pair.real / abs(pair))
            )
    return None


def _filtered(u: Array, poles: Array) -> list[Array]:
    """Returns the inputs through x+ = pole x + u, as real rows."""
    m = u.shape[1]
    if np.isrealobj(poles):
        each = np.tile(np.eye(m), (len(poles), 1))
        system = System(
            np.repeat(poles, m), each, np.eye(len(each)), np.empty((0, 0)), 0 * each[:, 0]
        )
        return [core.simulate(system, u, 1).T]
    rows, delayed = [], np.vstack([np.zeros_like(u[:1]), u[:-1]]).astype(complex, order="F")
    for pole in poles:
        band = np.tile([1, -pole], (len(u), 1)).T
        x = scipy.linalg.lapack.ztbtrs(band, delayed, uplo="L", diag="U")[0].T
        rows += [x.real, x.imag]
    return rows
