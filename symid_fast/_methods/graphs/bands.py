"""Spectra of stacked rows, summed over bands of frequencies."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.fft import rfft

from ..._base.checks import Array
from .rows import Rows

Complex = NDArray[np.complex128]
# Of the two ends of a band. Holding a first-order lag still over such a band changes the
# information in it by 5 % at most.
RATIO = 1.5


@dataclass(frozen=True, eq=False)
class Bands:
    """Holds the bins of all experiments' Fourier transforms, sorted by band. The first band is the
    frequency zero, and the others widen geometrically."""

    experiments: list[slice]
    order: NDArray[np.intp]  # which sorts the bins, where they stand by experiment
    bounds: NDArray[np.intp]  # the first bin of each band, and then their number
    experiment_of: NDArray[np.intp]  # by bin, as is the next
    impulse: Array  # the transform of a unit impulse at an experiment's first row
    centres: Array  # in radians a row
    threads: int

    @classmethod
    def of(cls, rows: Rows, threads: int) -> "Bands":
        """Sorts the bins of the rows' experiments into bands."""
        lengths = np.diff(rows.bounds)
        experiment_of = np.repeat(np.arange(len(lengths)), lengths // 2 + 1)
        turns = np.concatenate([np.fft.rfftfreq(length) for length in lengths])
        logs = np.log(np.maximum(turns * lengths.max(), 1 / RATIO) + 1e-9)
        _, bands = np.unique(np.floor(logs / np.log(RATIO)), return_inverse=True)
        centres = np.exp(np.bincount(bands, logs) / np.bincount(bands)) / lengths.max()
        centres[0] = 0
        stands_for = np.where((turns == 0) | (turns == 0.5), 1, 2)  # a bin and its mirror image
        impulse = np.sqrt(stands_for / lengths[experiment_of])
        order = np.argsort(bands, kind="stable")
        bounds = np.append(0, np.cumsum(np.bincount(bands)))
        own = experiment_of[order], impulse[order]
        return cls(rows.experiments, order, bounds, *own, 2 * np.pi * centres, threads)

    def __len__(self) -> int:
        return len(self.centres)

    def bins(self, band: int) -> slice:
        """Returns the bins of one band."""
        return slice(self.bounds[band], self.bounds[band + 1])

    def transformed(self, values: Array) -> Complex:
        """Returns the transform of each column, scaled so that sums of squares stay as they are."""
        found = [rfft(values[own], axis=0, workers=self.threads) for own in self.experiments]
        spectra = found[0] if len(found) == 1 else np.concatenate(found)[self.order]
        spectra *= self.impulse[:, None]
        return spectra

    def sums(self, by_bin: NDArray[np.inexact]) -> NDArray[np.inexact]:
        """Returns the sum over the bins of each band."""
        return np.add.reduceat(by_bin, self.bounds[:-1], axis=0)

    def power(self, spectra: Complex) -> Array:
        """Returns the sum of the squares over the bins of each band."""
        parts = spectra.view(float)
        sums = [np.einsum("kc,kc->c", *[parts[self.bins(band)]] * 2) for band in range(len(self))]
        return np.reshape(sums, (len(self), -1, 2)).sum(axis=2)

    def sums_by_experiment(self, by_bin: NDArray[np.inexact]) -> Complex:
        """Returns the sums over each band's bins, as experiments by bands by columns."""
        band_of = np.repeat(np.arange(len(self)), np.diff(self.bounds))
        cells = self.experiment_of * len(self) + band_of
        firsts = np.flatnonzero(np.diff(cells, prepend=-1))
        found = np.zeros((len(self.experiments) * len(self), by_bin.shape[1]), complex)
        found[cells[firsts]] = np.add.reduceat(by_bin, firsts, axis=0)
        return found.reshape(len(self.experiments), len(self), -1)

    def sample_sizes(self) -> Array:
        """Returns how many real numbers each band holds, for one column."""
        lengths = np.array([own.stop - own.start for own in self.experiments])
        return np.asarray(self.sums(self.impulse**2 * lengths[self.experiment_of]), float)
