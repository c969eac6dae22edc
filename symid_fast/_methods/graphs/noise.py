"""A model of the errors: in each of some channels, an autoregression of first order plus white
noise.

The channels are the sensors, whose own noise may be coloured, or else the modes, each of which
filters the disturbances on the nodes. The model only weighs the errors. The standard errors come
from the spectrum that it leaves, so they hold also where it is wrong.
"""

from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._models.disturbance import Disturbance
from .. import policy
from .bands import Bands
from .family import Graph
from .modes import Modes
from .rows import Rows

RATIOS = np.geomspace(0.01, 1e4, 13)  # of the coloured part's variance to the white one's
ROUNDING = 1e-7  # of the outputs' spread: the finest error that a fit resolves


class Noise(NamedTuple):
    """Describes the errors, by channel: see OutputNoise in csrc/graph/types.hpp."""

    poles: Array
    coloured: Array
    white: Array
    mixing: Array | None = None  # from the outputs to the channels, with a determinant of ±1

    @classmethod
    def even(cls, rows: Rows) -> "Noise":
        """Returns white noise of one size at all outputs, with which a fit begins."""
        none = np.zeros(len(rows.spreads))
        return cls(none, none, none + np.mean(rows.spreads**2) / 100)

    @property
    def kind(self) -> str:
        """Returns "white", or else says whether the noise enters at the "sensors" or the
        "nodes"."""
        return "nodes" if self.mixing is not None else "sensors" if self.coloured.any() else "white"

    def disturbance(self, dt: float, modes: int, level: float) -> Disturbance:
        """Returns this noise as a model keeps it for forecasts, with its variances times
        `level`."""
        unmixing = np.eye(len(self.white)) if self.mixing is None else np.linalg.inv(self.mixing).T
        drifts = self.coloured > 0
        rates = -np.log(self.poles[drifts]) / dt
        intensity = np.diag(np.append(np.zeros(modes), 2 * level * rates * self.coloured[drifts]))
        H, floor = np.asarray(unmixing[:, drifts], float), level * unmixing**2 @ self.white
        return Disturbance(rates, H, intensity, floor)

    def spectrum(self, frequencies: Array, densities: Array) -> Array:
        """Returns the spectrum, with the frequencies on a new first axis. Where only a share of the
        rows has a reading, the `densities`, the rest of the variance spreads over all of them."""
        cosines = np.cos(frequencies).reshape(-1, *[1] * self.poles.ndim)
        shape = (1 - self.poles**2) / (1 - 2 * self.poles * cosines + self.poles**2)
        return np.asarray(self.white + self.coloured * (1 + densities * (shape - 1)))


class Periodogram(NamedTuple):
    """Holds the errors' power in each band but the frequency zero, which the offsets have
    fitted."""

    frequencies: Array
    sizes: Array  # real numbers in each band
    power: Array  # bands by channels, as it would be without gaps
    densities: Array  # of the readings, outside the long gaps

    @classmethod
    def of(cls, errors: Array, rows: Rows, bands: Bands) -> "Periodogram":
        """Sums the power of errors that are zero where the rows have no reading."""
        spectra, shares = bands.transformed(errors), rows.counts / len(errors)
        sizes, power = bands.sample_sizes()[1:], bands.power(spectra)[1:] / shares
        power += sizes[:, None] * ROUNDING**2 * np.mean(rows.spreads**2)
        return cls(bands.centres[1:], sizes, power, rows.counts / rows.spans)

    def deviance(self, noise: Noise) -> float:
        """Returns Whittle's -2 ln likelihood for each value, at the best common factor of the
        noise."""
        spectrum, count = noise.spectrum(self.frequencies, self.densities), self.sizes.sum()
        level = np.mean(np.sum(self.power / spectrum, axis=0)) / count
        return float(np.mean(self.sizes @ np.log(spectrum)) / count + np.log(level))

    def likeliest(self, may_colour: bool) -> Noise:
        """Returns the likeliest noise on a grid. A channel is white unless the odds are
        decisive."""
        pairs = np.meshgrid(np.exp(-self.frequencies), RATIOS if may_colour else [])
        (poles, ratios), count = (np.append(0, x) for x in pairs), self.sizes.sum()
        grid = Noise(poles[:, None], ratios[:, None], np.ones((1, 1)))
        densities = self.densities[: 1 if np.ptp(self.densities) == 0 else None]
        shapes = grid.spectrum(self.frequencies, densities)
        levels = np.einsum("bko,bo->ko", 1 / shapes, self.power) / count
        deviances = np.tensordot(self.sizes, np.log(shapes), 1) + count * np.log(levels)
        best = np.argmin(deviances + policy.DECISIVE_LOG_ODDS * (ratios[:, None] > 0), axis=0)
        white = levels[best, np.arange(len(best))]
        return Noise(poles[best], ratios[best] * white, white)


def modal_mixing(graph: Graph, modes: Modes) -> Array:
    """Returns the matrix from the outputs to the modes of the graph without its hidden nodes,
    which are eliminated as if they held no heat."""
    K, read, hidden = modes.balance[:, : graph.n], graph.read, graph.hidden
    through = K[np.ix_(hidden, read)]
    reduced = (
        K[np.ix_(read, read)] - through.T @ np.linalg.pinv(K[np.ix_(hidden, hidden)]) @ through
    )
    roots = np.sqrt(modes.capacitances[read])[:, None]
    return np.asarray(
        roots * np.linalg.eigh(reduced / roots / roots.T)[1] / np.exp(np.log(roots).mean())
    )
