"""The levels of a step response: at t = 0, where it was not measured, and at its end."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._data.curves import Curve, StepResponse
from .. import policy
from ..criteria.samples import Samples

KNOWN_WEIGHT = 1e4  # the weight of a level that is known, over the largest of a point's


class Start(NamedTuple):
    """The level of a step response at t = 0: by output, per unit of the step, and beyond any level
    that was given as the start."""

    shift: Array  # that was taken off the values
    value: Array | None  # None where it is to be found
    standard_errors: Array | None = (
        None  # of an extrapolated one: from there to where a line in t would lead
    )
    is_free: bool = False  # it is an unknown of the fit. Else it follows from the known end.

    def level(self, fitted: Array, gains: Array) -> Array:
        """Returns the level at t = 0: the known `value`, or else what follows from the `fitted`
        offset, or from the known end and the `gains`."""
        if self.value is not None:
            return self.value
        return self.shift + fitted if self.is_free else self.shift - gains


def prepared(samples: Samples, curve: Curve, may_extrapolate: bool) -> tuple[Samples, Start]:
    """Returns the samples as they are fitted, less any known or extrapolated level, and what is
    known of the level at t = 0. Points may be put in front, so the curve's own rows come last."""
    zero = np.zeros(samples.values.shape[1])
    if not isinstance(curve, StepResponse):
        return samples, Start(zero, zero)
    start = Start(zero, zero)
    may_extrapolate = may_extrapolate and curve.errors != "counts"  # it is a law of heat
    if curve.start is None and may_extrapolate and (found := _by_square_root(samples)):
        samples, start = _from_level(samples, found.shift), found
    elif curve.start is None:  # the first values, so that a large level costs no digits
        first = np.take_along_axis(samples.values, (samples.weights > 0).argmax(axis=0)[None], 0)
        samples, start = (
            replace(samples, values=samples.values - first),
            Start(first[0, :, 0], None, None, curve.end is None),
        )
    if curve.end is None:
        return samples, start
    end = (curve.end - (0 if curve.start is None else curve.start)) / curve.size
    if start.value is not None:
        firm = KNOWN_WEIGHT * samples.weights.max(axis=0, keepdims=True)
        samples = _preceded(samples, np.zeros(1), 0 * firm, firm)
    values = samples.values - (end - start.shift)[:, None]
    return replace(samples, values=values, from_end=True), start._replace(shift=end)


def _preceded(samples: Samples, t: Array, values: Array, weights: Array) -> Samples:
    """Returns the samples with points at the times `t` put in front."""
    values, weights = np.vstack([values, samples.values]), np.vstack([weights, samples.weights])
    return replace(samples, axis=np.append(t, samples.axis), values=values, weights=weights)


def _by_square_root(samples: Samples) -> Start | None:
    """Extrapolates the level at t = 0 along a line in √t, or returns None if no such line fits.

    Heat that spreads into a solid raises its surface like √t, so JESD51-14 extrapolates in this
    way. That is done where the first points rise decisively along the line, and follow it as
    closely as they follow a cubic. Elsewhere the level is one more coefficient of the model.
    """
    t, early = samples.axis, samples.axis <= policy.ROOT_WINDOW * samples.axis[0]
    if (
        not t[0]
        or len(np.unique(t[early])) < policy.ROOT_POINTS
        or not samples.weights[early].all()
    ):
        return None
    values, roots = samples.values[early, :, 0], np.sqrt(t[early] / t[0])
    (slope, level), off_line, *_ = np.polyfit(roots, values, 1, full=True)
    off_cubic = np.polyfit(roots - roots.mean(), values, 3, full=True)[1]
    noise = off_cubic / (len(roots) - 4) + 1e-24 * slope**2
    is_rising = slope**2 * roots.var() * len(roots) > policy.ROOT_RISE**2 * noise
    is_straight = off_line / (len(roots) - 2) < policy.ROOT_MISFIT * noise
    if not np.all(is_rising & is_straight):
        return None
    return Start(level, level, np.polyfit(roots**2, values, 1)[1] - level)


def _from_level(samples: Samples, level: Array) -> Samples:
    """Subtracts the `level`, and puts two points of the line in √t before the first that was
    measured. These points determine the stages that are too fast to have been seen."""
    shares, values = np.array([1 / 16, 1 / 4]), samples.values - level[:, None]
    early = samples.axis <= policy.ROOT_WINDOW * samples.axis[0]
    first = np.mean(values[early].T / np.sqrt(samples.axis[early] / samples.axis[0]), axis=-1).T
    line = np.multiply.outer(np.sqrt(shares), first)
    return _preceded(
        replace(samples, values=values), shares * samples.axis[0], line, samples.weights[:2]
    )


def is_moving(samples: Samples, fitted: Array) -> bool:
    """Says whether a curve rises so fast at its first points that much may have gone before."""
    t, own = samples.axis, fitted[:, :, 0].T
    rises = np.array([np.interp(policy.ROOT_WINDOW * t[0], t, each) - each[0] for each in own])
    return bool(np.any(np.abs(rises) > policy.EARLY_RISE_SHARE * np.ptp(own, axis=1)))
