"""A model's squared errors on records."""

import numpy as np

from .._base.checks import Array
from .._base.native import Signal, core
from .._data.record import Record
from .model import Model


def squared_errors(model: Model, records: list[Record], states: Array, threads: int) -> Array:
    """By output, summed over the records."""
    squares = np.zeros(len(model.D))
    for run, x0 in zip(records, states, strict=True):
        if run._clock.uniform:
            u, y = Signal.of(run.u), Signal.of(run.y)
            squares += core.squared_errors(model._system(x0, run.dt), u, y, False, threads)
        else:
            squares += np.nansum((run.y - model._response(run, x0)) ** 2, axis=0)
    return squares
