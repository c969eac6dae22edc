"""Both kinds of curve in one form: weighted values, and the shape that a mode has on them."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array
from ..._base.errors import DataError
from ..._data.curves import Curve, StepResponse
from .. import policy
from ..families.lags import Terms

BINS = 300  # of the logarithm of the axis, to which a long curve is thinned for the search
NEIGHBOURS = 1, 1, 1, 0, 1, 1, 1
FEWEST_COUNTS = 0.5  # that a point is taken to expect


@dataclass(frozen=True)
class Samples:
    """A step response or a frequency response, as real values with weights. A spectrum has its real
    parts in the first half of the rows, and then its imaginary ones."""

    axis: Array  # the time, or the angular frequency, of each point
    values: Array  # rows by outputs by inputs: the response to a unit input, less a known level
    weights: Array  # the same shape: zero where a value is missing
    is_spectrum: bool
    is_relative: bool
    from_end: bool = False  # the values count from the level that they settle at

    @classmethod
    def of(cls, curve: Curve) -> "Samples":
        """Sorts a curve along its axis, and weights it for relative or for absolute errors."""
        if isinstance(curve, StepResponse):
            order = np.argsort(curve.t, kind="stable")
            level = 0 if curve.start is None else curve.start
            axis, values = curve.t[order], (curve.y[order, :, None] - np.c_[level]) / curve.size
            _check_content(values, curve)
            is_relative = curve.errors == "relative" or (
                curve.errors == "auto"
                and curve.start is not None
                and _spans_decades(values[axis > 0])
            )
            sizes = (
                _step_magnitudes(values)
                if is_relative
                else np.nanmax(values, 0) - np.nanmin(values, 0)
            )
            if curve.errors == "counts":
                sizes = poisson_deviations(_smoothed(curve.y[order]), curve)
        else:
            order = np.argsort(curve.omega, kind="stable")
            axis, z, is_relative = curve.omega[order], curve.z[order], curve.errors != "absolute"
            values = np.where(np.isnan([z, z]), np.nan, [z.real, z.imag]).reshape(-1, *z.shape[1:])
            _check_content(values, curve)
            sizes = _spectrum_magnitudes(np.abs(z))
            sizes = np.vstack([sizes, sizes]) if is_relative else np.nanmax(sizes, axis=0)
        weights = np.where(np.isnan(values), 0, 1 / sizes)
        return cls(
            axis, np.nan_to_num(values), weights, not isinstance(curve, StepResponse), is_relative
        )

    @property
    def count(self) -> int:
        """Returns the number of real values that are not missing."""
        return int(np.count_nonzero(self.weights))

    @property
    def log_rates(self) -> tuple[float, float]:
        """Returns the slowest and the fastest log rate that the curve resolves."""
        low, high = np.log(self.axis[self.axis > 0][[0, -1]]).tolist()
        return (low - 1, high + 1) if self.is_spectrum else (-high, 1 - low)

    def shapes(self, rates: Array) -> Array:
        """Returns the responses of first-order lags of unit gain, as rows by rates."""
        if not self.is_spectrum:
            exponents = -np.outer(self.axis, rates)
            return -(np.exp(exponents) if self.from_end else np.expm1(exponents))
        return _real_above_imaginary(rates / (rates + 1j * self.axis[:, None]))

    def slopes(self, rates: Array) -> Array:
        """Returns the derivatives of the `shapes` by the log rates."""
        if not self.is_spectrum:
            exponents = np.outer(self.axis, rates)
            return exponents * np.exp(-exponents)
        lags = rates / (rates + 1j * self.axis[:, None])
        return _real_above_imaginary(lags * (1 - lags))

    def constant(self) -> Array:
        """Returns the response of a unit constant, which in a spectrum has no imaginary part."""
        return (
            _real_above_imaginary(np.ones(len(self.axis), complex))
            if self.is_spectrum
            else np.ones(len(self.axis))
        )

    def tails(self, corners: Array) -> tuple[Array, Array]:
        """Returns the responses of lossy inductors, and their derivatives by the logs of the
        `corners`, as rows by corners. The corners are relative to the top frequency, at which each
        inductor would have unit reactance without its losses."""
        ideal = 1j * self.axis[:, None] / self.axis[-1]
        lossy = ideal / (1 + ideal * (1 / corners))
        return _real_above_imaginary(lossy), _real_above_imaginary(lossy**2 * (1 / corners))

    def corners(self) -> tuple[Array, Array]:
        """Returns, by port, the inductor's corner that the phase at the top frequency suggests, and
        the lowest that is allowed, both relative to that frequency. One far below where the
        imaginary part turns positive would mimic a stage."""
        real, imaginary = (np.diagonal(x, axis1=1, axis2=2) for x in np.split(self.values, 2))
        turns = len(imaginary) - np.logical_and.accumulate(imaginary[::-1] >= 0).sum(axis=0)
        lowest = np.maximum(self.axis[np.minimum(turns, len(real) - 1)] / self.axis[-1] / 2, 1e-6)
        rise = real[-1] - np.min(real, axis=0, where=real > 0, initial=np.inf)
        return np.clip(imaginary[-1] / np.maximum(rise, 1e-300), lowest, 4), lowest

    def kinds_of_tail(self) -> list[Any]:
        """Returns the kinds of series inductor to try: "none", "ideal" or "lossy". An inductor
        makes the imaginary part end on the rise, and its losses show only once that part is
        positive."""
        if not self.is_spectrum or self.values.shape[1] != self.values.shape[2]:
            return ["none"]
        before, last = (values.diagonal() for values in self.values[-2:])
        return (
            ["ideal", "lossy"]
            if np.any(last > 0)
            else ["ideal" if np.any(last > before) else "none"]
        )

    def scales(self, terms: Terms) -> tuple[Array, Array]:
        """Returns scales of the outputs and the inputs, such that the gains over both are about
        1."""
        sizes = 1 / self.weights.max(axis=0) if terms.level else np.abs(self.values).max(axis=0)
        if terms.is_tied:
            return np.sqrt(sizes.diagonal()), np.sqrt(sizes.diagonal())
        of_outputs = sizes.max(axis=1)
        return of_outputs, (sizes / of_outputs[:, None]).max(axis=0) + 1e-100

    def worst_error(self, response: Array) -> float:
        """Returns the largest weighted error of a response. In a spectrum it is a complex
        modulus."""
        squares = (self.weights * (self.values - response)) ** 2
        return math.sqrt(np.max(np.add(*np.split(squares, 2)) if self.is_spectrum else squares))

    def sizes_at(self, rates: Array) -> Array:
        """Returns the size of a one-port's response where stages of these rates act, over its
        largest. With absolute errors all are alike."""
        if not self.is_relative:
            return np.ones(len(rates))
        values, is_read = self.values[:, 0, 0], self.weights[: len(self.axis), 0, 0] > 0
        sizes = (
            np.hypot(*np.split(values, 2))
            if self.is_spectrum
            else np.abs(values - values[0] * self.from_end)
        )
        found = np.interp(
            rates if self.is_spectrum else 1 / rates, self.axis[is_read], sizes[is_read]
        )
        return np.asarray(np.maximum(found / sizes.max(), 1e-6))

    def thinned(self) -> "Samples":
        """Returns a long curve averaged over narrow bins, each with the weight of all of its
        points."""
        if len(self.axis) <= 2 * BINS:
            return self
        slow, fast = self.log_rates
        bins = np.floor(np.log(self.axis + 1e-300) * BINS / (fast - slow))
        firsts = np.flatnonzero(np.diff(bins, prepend=-np.inf))
        axis = np.add.reduceat(self.axis, firsts) / np.diff(firsts, append=len(bins))
        firsts = np.append(firsts, firsts + len(bins)) if self.is_spectrum else firsts
        squares = np.add.reduceat(self.weights**2, firsts)
        values = np.add.reduceat(self.weights**2 * self.values, firsts) / (squares + 1e-300)
        return replace(self, axis=axis, values=values, weights=np.sqrt(squares))


def _real_above_imaginary(values: NDArray[Any]) -> Array:
    """Returns the real parts above the imaginary ones."""
    return np.concatenate([values.real, values.imag])


def poisson_deviations(counts: Array, curve: StepResponse) -> Array:
    """Returns the standard deviations of counts with these means, per unit of the step."""
    return np.asarray(np.sqrt(np.fmax(counts, FEWEST_COUNTS))[..., None] / abs(curve.size))


def _smoothed(counts: Array) -> Array:
    """Returns the mean of each count's neighbours. To weight a count by itself would favour those
    that came out low."""
    sums = (
        np.apply_along_axis(np.convolve, 0, x, NEIGHBOURS)[3:-3]
        for x in (np.nan_to_num(counts), 1.0 * (counts == counts))
    )
    return np.asarray(next(sums) / np.maximum(next(sums), 1))


def _check_content(values: Array, curve: Curve) -> None:
    """Raises `DataError` if an output is missing, constant, or of an extreme magnitude."""
    for name, own in zip(curve.output_names, values.transpose(1, 0, 2), strict=True):
        if np.isnan(own).all(axis=0).any():
            raise DataError(f"the output {name!r} has no values: all are missing")
        if np.nanmax(own) == np.nanmin(own):
            raise DataError(f"the output {name!r} is constant, so it shows no dynamics")
        if not 1e-100 < np.nanmax(np.abs(own)) < 1e100:
            raise DataError(f"the output {name!r} is too large or too small: choose another unit")


def _spans_decades(values: Array) -> bool:
    """Says whether every output of a step response spans a wide ratio, clear of its noise. An
    output that starts within its noise does not: it has values of both signs, or falls back on its
    way up."""
    early = np.abs(values[: len(values) // 3])
    if np.sum(early[1:] < policy.EARLY_FALL_RATIO * early[:-1], axis=0).max(initial=0) > 1:
        return False
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    sizes = np.sort(np.abs([low, high]), axis=0)
    is_clear = (low * high > 0) & (sizes[0] > policy.CLEAR_SIGNAL_Z / 2 * _early_noise(values))
    return bool(np.all(is_clear & (sizes[1] >= policy.WIDE_RANGE_RATIO * sizes[0])))


def _early_noise(values: Array) -> Array | float:
    """Estimates the noise's standard deviation from third differences of the first values. It
    returns 0 for a short curve, whose differences show only its shape."""
    if len(values) <= 100:
        return 0.0
    jitter = np.abs(np.nan_to_num(np.diff(values[: len(values) // 8], 3, axis=0)))
    return np.asarray(policy.DEVIATION_PER_MEDIAN * np.median(jitter, axis=0) / math.sqrt(20))


def _step_magnitudes(values: Array) -> Array:
    """Returns the magnitudes of a step response, but no less than what the noise lets one
    resolve."""
    sizes = np.abs(values)
    smallest = np.nanmin(np.where(sizes > 0, sizes, np.inf), axis=0)
    return np.fmax(sizes, np.maximum(smallest, policy.CLEAR_SIGNAL_Z * _early_noise(values)))


def _spectrum_magnitudes(sizes: Array) -> Array:
    """Returns the magnitudes against which a spectrum's errors count. A coupling between two ports
    dies away, so it counts against at least the geometric mean of the two ports' own."""
    sizes = np.fmax(sizes, 1e-9 * np.nanmax(sizes))
    if sizes.shape[1] != sizes.shape[2]:
        return sizes
    own = np.sqrt(np.diagonal(sizes, axis1=1, axis2=2))
    return np.maximum(sizes, own[:, :, None] * own[:, None])
