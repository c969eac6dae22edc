"""The drawing of a graph that was found, which can be saved, edited and fitted again."""

import numpy as np
from scipy.special import chdtrc

from ..._base.checks import Array
from ..._models.network import SURROUNDINGS, Network, drawing_of, has_all_resistors, unchecked
from .. import policy
from .descent import solved
from .linearised import Linearised
from .scope import is_fitted_as_graph


def found_drawing(fit: Linearised, covariance: Array) -> Network:
    """Returns the drawing with the resistors that were kept.

    An ordinary fit has no offset for each sensor. So where it would take this drawing, and the
    offsets differ, each node gets the constant flow that stands for its own. The level of the
    surroundings serves for one node that leaks there.
    """
    graph = fit.criterion.graph
    if not has_all_resistors(graph.network):
        return graph.network
    chosen = fit.parts[graph.is_optional[fit.parts]].tolist()
    drawing = drawing_of(graph.network)
    drawing = drawing._replace(resistors={graph.name(k): (graph.ends(k),) for k in chosen})
    is_ordinary = not is_fitted_as_graph(unchecked(drawing), graph.inputs)
    if is_ordinary and graph.has_offsets and _offsets_differ(fit, covariance):
        nodes = [graph.nodes[k] for k in graph.read.tolist()]
        leaking = [node for node, end in drawing.pairs if end == SURROUNDINGS and node in nodes]
        fed = (node for node in nodes if node not in leaking[:1])
        drawing = drawing._replace(unlogged={f"offset {node}": ((node,), 0.0) for node in fed})
    return unchecked(drawing)


def _offsets_differ(fit: Linearised, covariance: Array) -> bool:
    """Tests whether the outputs' offsets are more than one level of the surroundings explains."""
    graph, rows, modes = fit.criterion.graph, fit.criterion.rows, fit.point.modes
    balance, inputs = modes.balance, np.append(-rows.u_centre, 1)
    resistances = np.linalg.pinv(balance[:, : graph.n])
    rest = -resistances @ balance[:, graph.columns.inputs.start :] @ inputs
    signals = np.r_[rest, 0 * rest, inputs]
    slopes = np.array([graph.by_part(np.outer(own, signals)) for own in resistances[graph.read]])
    spread = slopes[:, fit.parts] @ covariance @ slopes[:, fit.parts].T
    leaks = balance[:, : graph.n].sum(axis=1)
    for column in drawing_of(graph.network).without_role(graph.inputs):
        leaks += balance[:, graph.columns.inputs.start + graph.inputs.index(column)]
    leaks[leaks < 1e-9 * balance.diagonal()] = 0
    both = np.column_stack([rest[graph.read] + rows.y_centre, (resistances @ leaks)[graph.read]])
    (whole, shared), (_, of_level) = both.T @ solved(spread, both)
    deviance = whole - (shared**2 / of_level if leaks.any() else 0)
    freedom = len(graph.read) - leaks.any()
    return bool(freedom and chdtrc(freedom, deviance) < policy.GRAPH_OFFSET_CHANCE)
