"""What every method hands back, before it is judged."""

import enum
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._base.checks import Array
from .._models.model import Model
from .support import Support

POOR_FIT = 60  # per cent


class Termination(enum.Enum):
    """Why the iteration stopped. `FitResult.termination_message` gives value and threshold."""

    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"
    STALLED = "stalled"  # no admissible step lowers the cost
    NOT_POSITIVE_DEFINITE = "not_positive_definite"  # a Gauss-Newton step left the manifold
    UNSTABLE = "unstable"  # a Gauss-Newton step left the stable set, with stable=True


class OrderRow(NamedTuple):
    """One candidate structure. docs/modal-fit.md explains the columns; NaN means not computed."""

    order: int
    feedthrough: bool
    cost: float
    evidence: float = math.nan
    aic: float = math.nan
    singular_value: float = math.nan
    chosen: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """In the user's units."""

    model: Model
    initial_states: Array  # experiments by order
    cost: float  # the sum of squared errors
    fit_percent: Array  # by output: 100 (1 - ‖error‖ / ‖y - mean‖)
    method: str
    termination: Termination
    termination_message: str
    history: Array  # the minimised cost, of the start and after each iteration
    order_table: tuple[OrderRow, ...]
    offending_iterate: tuple[Array, Array, Array] | None  # the (A, B, C) at which "gn" had to stop
    _support: Support


def support_of(estimate: Estimate) -> Any:
    return estimate._support
