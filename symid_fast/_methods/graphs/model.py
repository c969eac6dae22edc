"""Builds the user's `Model` from a graph's fit, and puts back the means of its channels."""

from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._data.record import Record, clock_of, timing_of
from ..._models.eigenform import assembled, with_fields, with_levels
from ..._models.model import Model
from ..._models.network_modes import Nodes
from .. import policy
from .criterion import GraphError, Point
from .linearised import Linearised


class Models(NamedTuple):
    """Holds a graph's model in the user's terms."""

    pooled: Model
    initial_states: Array
    by_experiment: tuple[Model, ...] = ()  # if each has its own level

    @classmethod
    def of(cls, fit: Linearised, like: Record) -> "Models":
        """Builds the model for channels `like` these, with the fit's noise if that describes the
        errors."""
        criterion, levels = fit.criterion, fit.point.levels
        model, states = _plain_model(criterion, fit.point, like)
        if np.median(fit.inflations) < policy.GRAPH_NOISE_INFLATION:
            noise = criterion.noise.disturbance(model.dt, model.order, fit.level)
            model = with_fields(model, disturbance=noise)
        if not criterion.has_levels:
            return cls(model, states)
        model = with_fields(model, offset_shifts=np.ones((len(model.offset) + model.order, 1)))
        own = tuple(with_levels(model, level) for level in levels[:, None])
        return cls(with_levels(model, levels.mean(keepdims=True)), states, own)


def _constant_drives(criterion: GraphError, point: Point) -> Array:
    """Returns what drives each mode while all inputs are zero."""
    rows = criterion.rows
    return np.asarray(point.modes.drives @ np.append(-rows.u_centre, rows.u[0, rows.m]))


def squared_errors(criterion: GraphError, point: Point) -> Array:
    """Returns the model's squared errors, by output. It lacks any drift of a part that floats."""
    errors, rows, modes = criterion.errors_at(point), criterion.rows, point.modes
    if (floats := modes.rates == 0).any():
        drifts = modes.shapes[criterion.graph.read] @ (floats * _constant_drives(criterion, point))
        t = np.concatenate([np.arange(k) - (k - 1) / 2 for k in np.diff(rows.bounds)]) * rows.dt
        errors = errors + np.outer(t, drifts) * (rows.y == rows.y)
    return np.asarray(np.einsum("ko,ko->o", errors, errors))


def _plain_model(criterion: GraphError, point: Point, like: Record) -> tuple[Model, Array]:
    """Returns the model and its initial states. The constant flows become offsets. A part that
    floats has no offset that could stand for a net flow, so it is followed at its mean level."""
    graph, rows, modes = criterion.graph, criterion.rows, point.modes
    drives, floats = _constant_drives(criterion, point), modes.rates == 0
    settled = drives * modes.finite_time_constants
    at_rest = modes.shapes @ settled
    at_rest[graph.read] += rows.y_centre
    if graph.has_offsets:
        at_rest[graph.hidden] = at_rest[graph.read].mean()
    middles = (np.diff(rows.bounds) - 1) * rows.dt / 2
    starts = point.starts @ modes.from_nodes.T - settled + np.outer(middles, floats * drives)
    basis = np.sqrt(modes.capacitances)[:, None] * modes.shapes
    model = assembled(
        Model,
        rates=modes.rates,
        basis=basis,
        G=modes.drives[:, :-1],
        H=modes.shapes[graph.read],
        D=np.zeros((len(graph.read), rows.m)),
        offset=at_rest[graph.read],
        dt=rows.dt,
        input_names=like.input_names,
        output_names=like.output_names,
        in_seconds=clock_of(like).in_seconds,
        holds=timing_of(like).holds,
        nodes=Nodes(graph.nodes, modes.capacitances, at_rest),
    )
    return model, starts @ basis.T
