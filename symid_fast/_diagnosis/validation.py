"""How well a model predicts records that it was not fitted to."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from .._base import checks
from .._base.checks import Array
from .._base.errors import DataError
from .._data.record import Record, check_same_channels
from .._models import initial_state
from .._models.model import Model


@dataclass(frozen=True, eq=False)
class Scores:
    """The fields mean what they do in a `FitResult`. A constant output has a fit of NaN."""

    fit_percent: Array
    cost: float
    initial_states: Array
    _model: Model = field(repr=False)
    _records: list[Record] = field(repr=False)


def validate(model: Model, data: Record | Iterable[Record]) -> Scores:
    given = list(data) if isinstance(data, Iterable) else [data]
    if not given or not all(isinstance(each, Record) for each in given):
        raise DataError("validate takes a Record or a list of Records")
    for each in given:
        check_same_channels(model, each, "the record")
    records = [run._loaded() for each in given for run in each.experiments]
    states = np.array([_best_state(model, run) for run in records])
    squares = model._squared_errors(records, states, checks.thread_count(None)).squares
    y = np.vstack([run.y for run in records])
    with np.errstate(divide="ignore", invalid="ignore"):
        energy = np.nansum((y - np.nansum(y, axis=0) / (y == y).sum(axis=0)) ** 2, axis=0)
        fit_percent = np.where(energy > 0, 100 * (1 - np.sqrt(squares / energy)), np.nan)
    return Scores(fit_percent, float(squares.sum()), states, model, records)


def _best_state(model: Model, run: Record) -> Array:
    """With delays, rest differs from every other state in the inputs before row 0."""
    states = [initial_state.estimate(model, model._timed(run, None))[0]]
    if not model._delays:
        return states[0]
    states.append(np.zeros(model.order))
    return min(states, key=lambda x0: model._squared_errors([run], x0[None], 1).squares.sum())
