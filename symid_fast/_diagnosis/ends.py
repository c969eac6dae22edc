"""Whether a curve has settled, as its own end says, and what its total then is at least."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._data.curves import Curve, StepResponse
from .._methods import policy
from .._models.eigenform import form_of
from .._models.model import Model
from .intervals import Intervals

SLIGHT_PATH = 0.1  # of the largest path's rise: the least that a slope is compared with


def at_the_end(model: Model, curve: Curve) -> tuple[Array, Array]:
    """Returns the part of each gain that the curve has reached at its last point, and its slope
    there over the logarithm of time. The stages serve only to smooth the points.

    In a spectrum, the slope is what the imaginary part implies by Bode's relation."""
    form = form_of(model)
    if isinstance(curve, StepResponse):
        x = form.rates * curve.t[(curve.y == curve.y).any(axis=1)].max()
        shares, slopes = -np.expm1(-x), x * np.exp(-x)
    else:
        x = form.rates / (curve.omega[(curve.z == curve.z).any(axis=(1, 2))].min() + 1e-100)
        shares, slopes = 1 / (1 + x**-2), 2 / np.pi / (x + 1 / x)
    reached, slope = ((form.H * own / form.rates) @ form.G for own in (shares, slopes))
    return reached, slope


def is_unsettled(model: Model, curve: Curve) -> NDArray[np.bool_]:
    """Says of each path whether it is still on its way at the curve's end."""
    reached, slopes = np.abs(at_the_end(model, curve))
    is_moving = slopes > policy.UNSETTLED_SLOPE * np.maximum(reached, SLIGHT_PATH * reached.max())
    return np.asarray(is_moving & (getattr(curve, "end", None) is None))


def with_near_limits(intervals: Intervals, model: Model, curve: Curve, error: float) -> Intervals:
    """Returns the intervals with what the curve has reached, less its relative `error`, as the near
    limit of each open gain. That holds if all stages of the path go the same way."""
    form, reached = form_of(model), at_the_end(model, curve)[0]
    stages = form.H[:, None, :] * form.G.T
    near, gains = (
        model.D + reached - error * np.abs(model.D + reached) * np.sign(reached),
        intervals.dc_gain.copy(),
    )
    for side, goes_on in enumerate([(stages >= 0).all(axis=2), (stages <= 0).all(axis=2)]):
        is_open = goes_on & np.isinf(intervals.dc_gain[..., 1 - side])
        gains[is_open, side] = near[is_open]
    return replace(intervals, dc_gain=gains)
