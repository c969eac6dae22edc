"""What the uncertainty of a network's parts does to the estimates of its nodes.

A filter that trusts its model soon takes every node as exact. But a hidden node lies where the
parts put it, and a part that is 1 % off moves it by about 1 % of the differences in the network.
"""

from dataclasses import replace

import numpy as np

from .._base.checks import Array
from .._base.native import System
from .._data.record import clock_of, rows_of, timing_of
from .._models.eigenform import form_of
from .._models.filtering import FilteredRun
from .._models.kalman import filtered_states
from .._models.network import drawing_of
from .._models.network_modes import NetworkModes
from .._models.response import acting, response
from .._models.wiring import Wiring

ROWS = 2048  # the latest, over which the errors are averaged
STEP = 1e-3  # of a standard error, for derivatives by differences


def node_errors(history: FilteredRun) -> Array:
    """Returns the root mean square by which each node's estimate is off over the history, if the
    parts are off as their covariance says. A model that has no covariance gets zeros."""
    model, form = history.model, form_of(history.model)
    if not (form.parts and form.parts.covariance is not None):
        return np.zeros(len(model.nodes))
    parts, run = form.parts, rows_of(history.run, max(len(history.run) - ROWS, 0), len(history.run))
    drawing, p = drawing_of(parts.network), len(model.offset)
    wiring = Wiring.of(drawing, model.input_names, model.output_names)
    point = form.network.point if form.network else np.zeros(wiring.input_columns.stop)
    values, count = np.array([parts.values[x] for x in drawing.fitted]), len(drawing.parts)
    inputs = acting(run.u, clock_of(run), replace(timing_of(run), before=None))

    def readouts(move: Array, level: float = 0.0) -> Array:
        """Simulates the outputs and the nodes from equilibrium, after a move of the parts."""
        weights = wiring.values(values[:count] * np.exp(move[:count]))
        levels = np.append((parts.level or 0) + level, (values + move)[count:])
        modes, m = NetworkModes.of(wiring, weights, levels, point), run.u.shape[1]
        nodes = slice(wiring.n)
        of_nodes = np.column_stack([modes.instant[nodes, :m], modes.at_rest(levels)[nodes]])
        H, direct = np.vstack([modes.H, modes.temperatures[nodes]]), [modes.direct, of_nodes]
        start = modes.G @ run.u[0] / modes.rates
        return response(System(modes.rates, modes.G, H, np.vstack(direct), start), inputs)

    variances, axes = np.linalg.eigh(form.parts.covariance)
    fitted, squares = readouts(0 * values), np.zeros(wiring.n)
    by_level = readouts(0 * values, 1.0) - fitted
    steps = np.append(0, history.steps[len(history.run) - len(run) + 1 :])
    for move in (axes * np.sqrt(variances.clip(0))).T:
        change = (readouts(STEP * move) - fitted) / STEP
        # The level of the surroundings was fitted with the parts, and makes up for their mean.
        seen = by_level[:, :p]
        change -= by_level * np.sum(seen * change[:, :p]) / (np.sum(seen**2) + 1e-300)
        states = filtered_states(history.system, steps, change[:, :p] + 0 * run.y)
        missed = change[:, p:] - states @ history.system.H[p:].T
        squares += np.mean(missed[len(missed) // 4 :] ** 2, axis=0)
    return np.sqrt(squares)
