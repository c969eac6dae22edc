"""Whether a linear, steady system can give a spectrum at all, and whether an RC network can.

Stages of either sign on a fine grid, with a resistor, an inductor and a capacitor in series, match
any such system that does not resonate. What they leave beyond the noise is a violation of the
Kramers-Kronig relations. What only they match, and positive stages do not, is an inductive loop.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._data.curves import FrequencyResponse
from .._methods import policy
from .._methods.criteria.samples import Samples

PER_DECADE = 5  # stages, at most
FEWEST = 12  # frequencies
NEIGHBOURS = 3  # over which an error is averaged
RIDGE = 1e-4  # beside columns of unit length, so that stages do not cancel on a vast scale


class Misfit(NamedTuple):
    """The errors that stand out of the noise, as shares of the impedance."""

    omega: Array  # where they do
    worst: float


class Test(NamedTuple):
    """One path of a spectrum, with relative weights, and the errors that stages of either sign
    leave."""

    samples: Samples
    errors: Array  # complex, by frequency

    @classmethod
    def of(cls, curve: FrequencyResponse, o: int, c: int) -> "Test | None":
        """Fits a path. Returns None if it has too few frequencies to tell."""
        z = curve.z[:, o, c]
        is_used = (z == z) & (z != 0) & (curve.omega > 0)
        if len(np.unique(curve.omega[is_used])) < FEWEST or not z[is_used].imag.any():
            return None
        samples = Samples.of(FrequencyResponse(z[is_used], omega=curve.omega[is_used])).thinned()
        columns, target = _design(
            samples, min(PER_DECADE, 0.8 * len(samples.axis) / _decades(samples))
        )
        gram = columns.T @ columns + RIDGE**2 * np.eye(columns.shape[1])
        return cls(
            samples,
            _relative(samples, target - columns @ np.linalg.solve(gram, columns.T @ target)),
        )

    @property
    def violation(self) -> Misfit | None:
        """Returns what no linear, steady system explains, if anything."""
        return self._beyond_noise(self.errors)

    @property
    def loop(self) -> Misfit | None:
        """Returns what no RC network with leads explains, although stages of either sign do."""
        from scipy.optimize import nnls

        samples = self.samples
        columns, target = _design(samples, 2 * PER_DECADE)
        corners = np.geomspace(samples.corners()[1].item(), 10, 16)
        leads = samples.tails(corners)[0] * samples.weights[:, 0]
        columns = np.hstack([columns, leads / np.linalg.norm(leads, axis=0)])
        errors = _relative(
            samples, target - columns @ nnls(columns, target, maxiter=50 * len(columns.T))[0]
        )
        own, free = (np.sum(np.abs(x) ** 2) for x in (errors, self.errors))
        return self._beyond_noise(errors) if own > policy.FAR_WORSE_RATIO * free else None

    def _beyond_noise(self, errors: Array) -> Misfit | None:
        """Returns the errors whose mean over some neighbours is beyond an analyser's accuracy, and
        beyond the noise. That shows in the second differences of the test's own errors."""
        bends = np.diff(self.errors, 2).view(float)
        noise = policy.DEVIATION_PER_MEDIAN * np.median(np.abs(bends)) / math.sqrt(6)
        means = np.abs(np.convolve(errors, np.ones(NEIGHBOURS) / NEIGHBOURS, "same"))
        limit = max(
            policy.CONSISTENT_ERROR, (1 + policy.MULTIPLE_TEST_Z) * noise / math.sqrt(NEIGHBOURS)
        )
        is_out = means > limit
        return (
            Misfit(self.samples.axis[is_out], float(np.abs(errors).max())) if is_out.any() else None
        )


def _decades(samples: Samples) -> float:
    """Returns the width of the range of rates that the spectrum resolves."""
    slow, fast = samples.log_rates
    return (fast - slow) / math.log(10)


def _design(samples: Samples, per_decade: float) -> tuple[Array, Array]:
    """Returns the weighted responses of the stages and the series parts, as columns of unit length,
    and the weighted spectrum."""
    rates = np.exp(np.linspace(*samples.log_rates, max(int(per_decade * _decades(samples)), 2)))
    reactances = np.pad([samples.axis, -1 / samples.axis], ((0, 0), (len(samples.axis), 0))).T
    columns = np.column_stack([samples.shapes(rates), samples.constant(), reactances])
    columns *= samples.weights[:, 0]
    return columns / np.linalg.norm(columns, axis=0), (samples.weights * samples.values).ravel()


def _relative(samples: Samples, weighted: Array) -> Array:
    """Returns weighted errors as complex shares of the impedance."""
    real, imaginary = np.split(weighted / samples.weights.ravel(), 2)
    return np.asarray((real + 1j * imaginary) / np.hypot(*np.split(samples.values.ravel(), 2)))
