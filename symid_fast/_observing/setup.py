"""What an observer is made of, where it stands, and the step from one position to the next."""

from dataclasses import dataclass
from typing import NamedTuple

from .._base.checks import Array
from .._base.native import core
from .._models.kalman import Design, ObserverState, Rows
from .._models.model import Model
from . import varying
from .axis import Axis
from .band import Band

# The perturbations are followed over the last rows of a run: as many as this work allows, within
# these limits. A filter forgets what they did before.
WORK, FOLLOWED = 2e8, (256, 1 << 14)


class Position(NamedTuple):
    """Holds all that changes from row to row."""

    kernel: core.Observer
    time: float  # of the last row
    carried: Array | None  # see varying.py


@dataclass(frozen=True)
class Setup:
    """Holds all that stays the same."""

    model: Model
    design: Design
    axis: Axis
    band: Band

    def ran(
        self, position: Position, times: Array, rows: Rows, *, with_slopes: bool = False
    ) -> tuple[Position, "core.Observed"]:
        """Returns the position after these rows, and the kernel's readings of them. The given one
        stays as it is."""
        kernel, _, carried = position
        if carried is not None:
            past = ObserverState.of(kernel)
            simulated, carried = varying.advanced(
                self.model, carried, past, self.axis, times, rows.steps, rows.u
            )
            rows = rows._replace(simulated=simulated)
        states, k = self.design.perturbations.to_states.shape
        work = (states + k) * max(k, 1) * len(self.design.system.floor)
        followed = (
            len(times) if with_slopes else min(max(int(WORK / work), FOLLOWED[0]), FOLLOWED[1])
        )
        found = kernel.run(rows, followed, with_slopes)
        return Position(found.observer, float(times[-1]), carried), found
