"""What an observer says of a row, or of many."""

from functools import cache
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.storable import Storable
from .._models.kalman import Columns

_columns_of = cache(Columns.of)


class Reading(Storable):
    """Holds what an observer made of one row. After `Observer.run`, each field has a further first
    axis, for the record's rows."""

    _values: Array  # the kernel's, which are only taken apart on demand
    _outputs: int
    _node_errors: Array

    def __init__(self, values: Array, outputs: int, node_errors: Array) -> None:
        self._values, self._outputs, self._node_errors = values, outputs, node_errors

    @property
    def _columns(self) -> Columns:
        return _columns_of(self._outputs, len(self._node_errors))

    @property
    def predicted(self) -> Array:
        """Returns each output as it was expected from the earlier rows, and this one's inputs."""
        return self._values[..., : self._outputs]

    @property
    def innovation(self) -> Array:
        """Returns each reading less its prediction, in standard deviations. It is NaN for a missing
        one."""
        return self._values[..., self._columns.innovations]

    @property
    def nodes(self) -> Array:
        """Returns the temperatures of `Model.nodes`, given this row and those before it."""
        return self._values[..., self._columns.nodes]

    @property
    def node_deviations(self) -> Array:
        """Returns the standard deviations of the `nodes`, with the uncertainty of fitted parts."""
        return np.hypot(self._values[..., self._columns.node_deviations], self._node_errors)

    @property
    def spike(self) -> Any:
        """Says of each output whether its reading was left out as a spike."""
        return self._values[..., self._columns.spikes] > 0

    @property
    def alarm(self) -> Any:
        """Says whether the model no longer explains the readings."""
        flags = self._values[..., -1] > 0
        return flags if flags.ndim else bool(flags)

    def __repr__(self) -> str:
        if self._values.ndim > 1:
            alarms = np.flatnonzero(self.alarm)
            verdict = f"alarm from row {alarms[0]}" if alarms.size else "no alarm"
            return f"<Reading of {len(self._values)} rows: {verdict}>"
        predicted, innovation = (
            np.array2string(x, precision=digits, separator=", ")
            for x, digits in ((self.predicted, 4), (self.innovation, 2))
        )
        return f"<Reading: predicted {predicted}, innovation {innovation}, alarm {self.alarm}>"
