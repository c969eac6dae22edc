"""The one factorisation behind MOESP, N4SID, CVA and ORT, in memory that does not grow with K."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..._base.checks import Array
from ..._base.errors import DataError
from ..._data.record import Record, rows_of
from ..scaling import Scaling

BLOCK = 1 << 15


def bridged(record: Record, scaling: Scaling, first: int, last: int) -> Array:
    """Returns normalised rows of [u, y], with missing outputs interpolated: a start needs no
    better."""
    rows = scaling.record(rows_of(record, first, last))
    z = np.hstack([rows.u, rows.y])
    for column in z.T:
        missing = np.isnan(column)
        if missing.any():
            known = np.flatnonzero(~missing)
            column[missing] = (
                np.interp(np.flatnonzero(missing), known, column[known]) if known.size else 0
            )
    return z


def window_gram(z: Array, depth: int) -> Array:
    """Returns the Gram matrix of the windows [z[k], ..., z[k + depth - 1], 1], in O(rows depth).

    Moving both lags on by one drops the first window's product and adds one after the last, so only
    the first block row takes a pass over the data.
    """
    count, width = len(z) - depth + 1, z.shape[1]
    channels, starts = np.ascontiguousarray(z.T), np.arange(depth)
    firsts = np.array([[np.correlate(b, a[:count]) for b in channels] for a in channels])
    ends = [np.vstack([x, np.zeros_like(x), z[:1]]) for x in (z[: depth - 1], z[count:])]
    before, after = (
        x[: depth - 1, None, :, None] * x[starts[:-1, None] + starts, None] for x in ends
    )
    by_lag = np.cumsum(np.concatenate([np.moveaxis(firsts, 2, 0)[None], after - before]), axis=0)
    i, j = np.triu_indices(depth)
    blocks = np.empty((depth, width, depth, width))
    blocks[i, :, j] = by_lag[i, j - i]
    blocks[j, :, i] = by_lag[i, j - i].transpose(0, 2, 1)
    sums = np.cumsum(np.vstack([z[:count].sum(axis=0), z[count:] - z[: depth - 1]]), axis=0).ravel()
    return np.block([[blocks.reshape(sums.size, -1), sums[:, None]], [sums, count]])


@dataclass(frozen=True)
class Factorisation:
    """Holds L of the LQ factorisation of [1; U_f; U_p; Y_p; Y_f], with `horizon` block rows
    each."""

    L: Array
    horizon: int
    m: int
    p: int

    @classmethod
    def of(
        cls, records: list[Record], scaling: Scaling, horizon: int, offset: bool
    ) -> "Factorisation":
        """Computes L as the Cholesky factor of the Gram matrix of the block Hankel rows, summed
        over all records. Without `offset`, the constant row is zero."""
        m, p, depth = len(scaling.u_unit), len(scaling.y_unit), 2 * horizon
        grams = (
            window_gram(
                bridged(record, scaling, first, min(first + BLOCK + depth - 1, len(record))), depth
            )
            for record in records
            for first in range(0, len(record) - depth + 1, BLOCK)
        )
        gram = sum(grams, start=np.zeros((depth * (m + p) + 1,) * 2))
        if not gram[-1, -1]:
            raise DataError(f"too few samples: a horizon of {horizon} needs {depth} rows in a run")
        if not offset:
            gram[-1] = gram[:, -1] = 0
        past, future = np.arange(depth * (m + p)).reshape(2, horizon, m + p)
        order = np.concatenate(
            [[-1], future[:, :m], past[:, :m], past[:, m:], future[:, m:]], axis=None
        )
        return cls(_cholesky(gram[np.ix_(order, order)]), horizon, m, p)

    def block(self, rows: str, columns: str) -> Array:
        """Returns a block of L, named by the digits of Katayama's partition, 1 to 4. The constant
        counts with U_f."""
        edges = np.r_[0, 1 + self.horizon * np.cumsum([self.m, self.m, self.p, self.p])]
        r, c = (slice(edges[int(part[0]) - 1], edges[int(part[-1])]) for part in (rows, columns))
        return self.L[r, c]


def _cholesky(gram: Array) -> Array:
    """Returns the lower Cholesky factor. Noise-free data, or a poor input, make the matrix
    singular, so as little as will do is added to its diagonal."""
    size = np.where(gram.diagonal() > 0, gram.diagonal(), gram.diagonal().max())
    for jitter in 10.0 ** np.arange(-14, 0):
        try:
            return scipy.linalg.cholesky(gram + np.diag(jitter * size), lower=True)
        except np.linalg.LinAlgError:
            continue
    return np.diag(np.sqrt(size))
