"""The means and standard deviations of the channels, and the scaling that follows from them."""

from typing import NamedTuple

import numpy as np

from .._base import checks
from .._base.checks import Array
from .._base.errors import DataError
from .._summary.run import Run
from .scaling import Scaling
from .settings import Settings


class Statistics(NamedTuple):
    """The moments of the channels [u, y] in the user's units, over the samples that are present."""

    counts: Array
    mean: Array
    spread: Array  # the standard deviation; zero for a channel that is constant up to rounding
    input_correlation: Array

    @classmethod
    def of(cls, runs: list[Run], own_offsets: bool) -> "Statistics":
        """Pools the moments of the runs. With `own_offsets`, an output's spread is taken about each
        experiment's mean."""
        m = runs[0].first_rows.u.shape[1]
        q = m + 1 + runs[0].first_rows.y.shape[1]
        channels = np.delete(np.arange(q), m)
        blocks = np.array([run.whole.sums[-q:, -q:] for run in runs])
        if not np.isfinite(blocks).all():
            raise DataError("the record holds values that are not finite, or too large to square")
        counts = np.repeat(blocks[:, m, [m]], q - 1, axis=1)
        for own, run in zip(counts, runs, strict=True):
            for output, holes in run.whole.holes.items():
                own[m + output] -= holes[m - q, m - q]
        count, sums = counts.sum(axis=0), blocks[:, m, channels]
        shifts = np.array([run.gauge.shift for run in runs])
        mean = shifts[0] + (sums + counts * (shifts - shifts[0])).sum(axis=0) / np.maximum(count, 1)
        moves = shifts - mean
        products = blocks.sum(axis=0)[channels[:, None], channels] + (counts * moves).T @ moves
        products += moves.T @ sums + sums.T @ moves
        squares = products.diagonal().copy()
        if own_offsets:
            within = blocks[:, channels, channels] - sums**2 / np.maximum(counts, 1)
            squares[m:] = within.sum(axis=0)[m:]
        spread = np.sqrt(np.maximum(squares, 0) / np.maximum(count, 1))
        spread[spread <= 1e-14 * np.abs(mean)] = 0
        norms = np.where(spread > 0, spread * np.sqrt(count), np.inf)[:m]
        return cls(count, mean, spread, products[:m, :m] / norms / norms[:, None])

    def scaling(self, settings: Settings, output_names: tuple[str, ...]) -> Scaling:
        """Returns the centre and the unit of each channel. A channel is centred only where that
        merely reparametrises the model: an offset, and for the inputs also an initial state, must
        be able to take up the difference."""
        m, p = len(self.input_correlation), len(output_names)
        moves_inputs = settings.offset and bool(settings.initial_state) and not settings.has_tables
        centred = np.repeat([moves_inputs, settings.offset], [m, p])
        centre = np.where(centred, self.mean, 0)
        unit = np.hypot(self.spread, self.mean - centre)
        unit[m:] = self.spread[m:]
        if settings.known_offset is not None:
            centre[m:] = checks.by_name(settings.known_offset, output_names, "offset", np.nan)
            if np.isnan(centre).any():
                raise DataError(f"a known offset needs a number for each of {list(output_names)}")
        unit = np.where((unit > 0) & settings.normalize, unit, 1)
        return Scaling(centre[:m], unit[:m], centre[m:], unit[m:])
