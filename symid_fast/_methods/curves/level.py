"""The level at t = 0 of a curve whose first moments were not measured."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from .samples import Samples

WINDOW = 2.0  # the last time that is extrapolated from, over the first
MOVING = 0.025  # of its range, within that window
FEWEST = 8  # points in that window


class Level(NamedTuple):
    """By output."""

    value: Array
    doubt: Array  # from there to where a line in t would lead


def by_square_root(samples: Samples) -> Level | None:
    """Heat that spreads into a solid raises its surface like √t, so JESD51-14 extrapolates a line
    in √t. That is done where the first points plainly rise along such a line, and follow it as
    closely as they follow a cubic. Elsewhere the level is one more coefficient of the model."""
    t, early = samples.axis, samples.axis <= WINDOW * samples.axis[0]
    if not t[0] or len(np.unique(t[early])) < FEWEST or not samples.weights[early].all():
        return None
    values, roots = samples.values[early, :, 0], np.sqrt(t[early] / t[0])
    (slope, level), off_line, *_ = np.polyfit(roots, values, 1, full=True)
    off_cubic = np.polyfit(roots - roots.mean(), values, 3, full=True)[1]
    noise = off_cubic / (len(roots) - 4) + 1e-24 * slope**2
    is_plain = slope**2 * roots.var() * len(roots) > 100 * noise
    is_straight = off_line / (len(roots) - 2) < 1.5 * noise
    if not np.all(is_plain & is_straight):
        return None
    return Level(level, np.polyfit(roots**2, values, 1)[1] - level)


def from_level(samples: Samples, level: Array) -> Samples:
    """Less the level, and with a few points of the line before the first that was measured. Those
    give the stages that are too fast to have been seen a place."""
    shares, values = np.array([1 / 16, 1 / 4]), samples.values - level[:, None]
    early = samples.axis <= WINDOW * samples.axis[0]
    first = np.mean(values[early].T / np.sqrt(samples.axis[early] / samples.axis[0]), axis=-1).T
    return replace(
        samples,
        axis=np.append(shares * samples.axis[0], samples.axis),
        values=np.vstack([np.multiply.outer(np.sqrt(shares), first), values]),
        weights=np.vstack([samples.weights[:2], samples.weights]),
    )


def is_moving(samples: Samples, fitted: Array) -> bool:
    """Whether a curve rises at its first points so fast that much may have happened before them."""
    t, own = samples.axis, fitted[:, :, 0].T
    rises = np.array([np.interp(WINDOW * t[0], t, each) - each[0] for each in own])
    return bool(np.any(np.abs(rises) > MOVING * np.ptp(own, axis=1)))
