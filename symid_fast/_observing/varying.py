"""The simulation of a model with factors or tables, a few rows at a time.

The filter then takes it in place of its own, and follows its errors by the model's matrices.
"""

import numpy as np

from .._base.checks import Array
from .._data.clock import Clock
from .._data.timing import Timing
from .._models.eigenform import form_of, variation_of
from .._models.kalman import ObserverState
from .._models.model import Model
from .._models.response import response
from .._models.stepper import Steps
from .axis import Axis


def starting_state(model: Model, x0: Array, u: Array) -> Array | None:
    """Returns what the simulation carries from row to row, for the state `x0` at the inputs u: a
    network's temperatures, or the modes of tables. A plain model needs none."""
    network = form_of(model).network
    return network.temperatures(x0, u) if network else x0 if variation_of(model) else None


def modes_of(model: Model, carried: Array) -> Array:
    """Returns the modes for what the simulation carries."""
    form = form_of(model)
    return form.basis.T @ form.network.state(carried) if form.network else carried


def advanced(
    model: Model, carried: Array, past: ObserverState, axis: Axis, *rows: Array
) -> tuple[Array, Array]:
    """Simulates further `rows`, which are given by their times, steps and inputs. Returns their
    outputs and nodes, and what is carried on from the last."""
    (times, steps, u), form, first = rows, form_of(model), len(past.steps) - 1
    steps, u = np.r_[past.steps[1:], steps], np.vstack([past.inputs, u])
    # Sums would round differently from row to row, and so blur a delay of whole rows.
    t: Array = np.r_[0, steps.cumsum()]
    if np.all(steps == axis.dt):
        t = np.arange(len(u), dtype=float) * axis.dt
    timing, t = Timing(form.holds, form.delays), np.append(t, t[-1])
    if form.network:
        times = np.append(times[0] - steps[first], times)
        acting = timing.at_times(u, t, first, len(u))
        course = Steps(acting, Clock(axis.dt, origin=axis.origin), times)
        return form.network.continued(course, carried)
    assert form.tables
    system, signals, timing = form.tables.driven(u, timing, carried)
    p, n = system.C.shape
    with_modes = system._replace(
        C=np.vstack([system.C, np.eye(n)]), direct=np.pad(system.direct, ((0, n), (0, 0)))
    )
    found = response(with_modes, timing.at_times(signals, t, first, len(u)))[1:]
    return found[:, :p] + form.tables.offsets(u[first + 1 :]), found[-1, p:]
