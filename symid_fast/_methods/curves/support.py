"""What the fit of a curve rests on, kept so that it can be judged and drawn later."""

from dataclasses import dataclass
from typing import Any

from ..._base.checks import Array
from ..posterior import Posterior


@dataclass(frozen=True)
class CurveSupport:
    curve: Any  # a StepResponse or a FrequencyResponse
    fitted: Any  # in the shape of its y or z, with any inductive tail
    is_relative: bool
    worst_error: float  # relative: to each value, or else to the curve's range
    resolved: tuple[float, float]  # the shortest and the longest time constant that the curve shows
    posterior: Posterior  # in the user's units
    rival_gains: tuple[Array, ...]
    inductance: Array | None  # outputs by inputs
    is_extrapolated: bool  # its level at t = 0, in √t
    starts_late: bool  # from an unknown level, and after stages that are missing from the gain
