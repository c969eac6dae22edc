"""The objective of a long record from its summary, so that an iteration takes no pass.

Let Φ(λ) = Σ_k e_k x_k(λ)', where x(λ) holds the inputs filtered by the pole λ, and its free
response in each experiment. With b_j the row j of [B x0], and Φ[·, ·] the divided difference,

    (G_A)_ij = -2 C_i' Φ[λ_i, λ_j] b_j,   [G_B G_x0]_i = -2 C_i' Φ(λ_i),   (G_C)_i = -2 Φ(λ_i) b_i.

G_A is accurate only once it is scaled by the poles, as the paper's metric does.
"""

import numpy as np

from ..._base.checks import Array
from ..._data.record import Record, rows_of
from ..compressed import Compressed
from ..modes import Modes
from ..settings import Settings
from .objective import SLOWEST, Objective
from .point import Point, Tangent

INSTANT = 20.0  # a log pole below minus this is a delay of one step, as far as the summary shows


def _exponents(point: Point) -> Array:
    """Returns the rates times the step."""
    return np.minimum(-point.log_poles, INSTANT)


class Summarised(Objective):
    """An objective that is evaluated from a summary. It takes passes over the rows where the
    summary fails: at unstable points, and at almost exact ones."""

    def __init__(self, records: list[Record], data: Compressed, settings: Settings) -> None:
        """Sets up the summary's least-squares problem, and sums the squared outputs of any skipped
        first rows, which are to be subtracted from its cost."""
        super().__init__(records, data, settings)
        self._data = data
        self._problem = data.problem(data.structure(settings, bool(settings.feedthrough)))
        first_rows = np.array([self.scaling.record(rows_of(run, 0, 1)).y for run in records])
        self._skipped = float(np.nansum(first_rows**2)) * settings.skips_first_row

    def cost(self, point: Point, signs: Array | float = 1.0) -> float:
        """Returns the sum of squared errors from the summary, or from a pass where that fails."""
        return self._trusted_cost(point) or super().cost(point, signs)

    def gradient(self, point: Point) -> Tangent:
        """Returns the Euclidean gradient from Φ, or from a pass where the summary fails."""
        if self._trusted_cost(point) is None:
            return super().gradient(point)
        m, b = point.B.shape[1], np.hstack([point.B, point.x0])
        phi, slope, statics = self._correlations(point)
        seen = np.einsum("oi,joc->ijc", point.C, phi)  # C_i' Φ(λ_j)
        own = seen.diagonal().T
        differences = own @ b.T - np.einsum("ijc,jc->ij", seen, b)
        derivatives = np.einsum("oi,ioc->ic", point.C, slope) @ b.T
        # Φ changes over log poles of the pole's own size, but never faster than the record allows.
        logs = point.log_poles
        reach = np.clip(-logs, self._data.dt / self._data.duration, 1)
        is_close = np.abs(logs[:, None] - logs) <= 1e-6 * reach
        gaps = np.exp(logs) * np.expm1(logs[:, None] - logs)
        G_A = np.divide(differences, gaps, out=derivatives, where=~is_close)
        G_C, G_x0 = np.einsum("ioc,ic->oi", phi, b), own[:, m:] * bool(self.settings.initial_state)
        return Tangent(G_A, own[:, :m], G_C, statics * self.free_direct, G_x0) * -2

    def _trusted_cost(self, point: Point) -> float | None:
        """Returns the cost from the summary, or None if a log pole reaches `SLOWEST` or the cost is
        not finite or not above 1e8 times the summary's rounding error."""
        if point.log_poles.max() >= SLOWEST:
            return None
        cost = float(self._problem.squared_errors(self._modes(point)).sum()) - self._skipped
        return cost if 1e8 * self._data.rounding < cost < np.inf else None

    def _modes(self, point: Point) -> Modes:
        """Returns the point in the summary's modal form, with log rates and unit-gain filters."""
        exponents = _exponents(point)
        B = point.B / -np.expm1(-exponents)[:, None]
        return Modes(np.log(exponents / self._data.dt), B, point.C, point.direct, point.x0)

    def _correlations(self, point: Point) -> tuple[Array, Array, Array]:
        """Returns Φ and dΦ/dλ, as modes by outputs by entries of b; and the errors against [u,
        1]."""
        (n, m), p = point.B.shape, len(point.C)
        sums = np.array(self._problem.correlations(self._modes(point)))
        features, statics = np.split(sums[:, :-p], [2 * n * (m + 1)], axis=1)
        features = features.reshape(len(sums), m + 1, 2, n, p)
        phi, by_log_rate = np.stack([*features[:, :m].sum(axis=0), *features[:, m]], axis=-1)
        # The summary's filters have unit gain, and are differentiated by their log rates.
        exponents = _exponents(point)[:, None, None]
        slope, gain = -by_log_rate * np.exp(exponents) / exponents, -np.expm1(-exponents)
        phi[..., :m] /= gain
        slope[..., :m] = (slope[..., :m] + phi[..., :m]) / gain
        return phi, slope, statics.sum(axis=0).T
